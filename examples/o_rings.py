"""Did cold weather damage the space shuttle's O-rings? Two log likelihoods, of one point each.

o_rings.csv has the 23 flights before Challenger whose boosters were recovered: degrees Fahrenheit at
launch, and whether a field joint showed damage. It is from Dalal, Fowlkes and Hoadley (1989), Journal
of the American Statistical Association 84, 945-957.
"""

import numpy as np


def constant(level: float, damaged: np.ndarray) -> float:
    return float(np.sum(damaged * level - np.logaddexp(0, level)))


def by_temperature(
    level: float, slope: float, damaged: np.ndarray, temperature: np.ndarray
) -> float:
    log_odds = level + slope * (temperature - 70)
    return float(np.sum(damaged * log_odds - np.logaddexp(0, log_odds)))
