"""The slope of a logistic regression: did a part crack, given its load?"""

import numpy as np

LOAD = np.array([-2.0, -1.4, -0.9, -0.3, 0.2, 0.6, 1.1, 1.5, 1.9, 2.4])  # made up, and centered
CRACKED = np.array([0, 0, 0, 1, 0, 1, 0, 1, 1, 1])


def log_posterior(slope: np.ndarray, prior_scale: float = 2.5) -> np.ndarray:
    """Takes an array of slopes, and returns a log density for each, up to a constant."""
    log_odds = slope[:, None] * LOAD
    log_likelihood = np.sum(CRACKED * log_odds - np.logaddexp(0, log_odds), axis=1)
    return log_likelihood - (slope / prior_scale) ** 2 / 2
