import numpy as np


def log_likelihood(theta):
    return -0.5 * (((theta - np.array([1.0, -0.5, 2.0])) / 0.2) ** 2).sum(axis=-1)
