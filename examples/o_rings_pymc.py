"""The two models of o_rings.py, in PyMC. Each function gets the columns of the data that it names."""

import numpy as np
import pymc as pm


def constant(damaged: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        pm.Bernoulli("damaged", pm.Uniform("risk"), observed=damaged)
    return model


def by_temperature(damaged: np.ndarray, temperature: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        level, slope = pm.Logistic("level"), pm.Normal("slope", 0, 0.25)
        pm.Deterministic("risk_at_31", pm.math.invlogit(level + slope * (31 - 70)))
        pm.Bernoulli("damaged", logit_p=level + slope * (temperature - 70), observed=damaged)
    return model
