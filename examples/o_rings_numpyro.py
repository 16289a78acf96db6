"""The logistic regression of o_rings.py, in NumPyro."""

import numpy as np
import numpyro
import numpyro.distributions as dist


def by_temperature(damaged: np.ndarray, temperature: np.ndarray) -> None:
    level = numpyro.sample("level", dist.Logistic())
    slope = numpyro.sample("slope", dist.Normal(0, 0.25))
    numpyro.sample(
        "damaged", dist.Bernoulli(logits=level + slope * (temperature - 70)), obs=damaged
    )
