"""Limit states of standard normal inputs, for the tests of what searches them."""

import math

from samplers import targets
from samplers.adaptive.budget import Budget
from samplers.adaptive.latent import LatentProblem
from samplers.estimands.mean import Probability
from samplers.reliability.limit_state import LimitState


def limit_state(dim, event, calls=math.inf):
    """`event` is a condition, or a function that gives the margins of rows."""
    target = targets.scipy("norm", dim=dim)
    given = {"function": event, "vectorized": True} if callable(event) else {"of": event}
    return LimitState(LatentProblem(target, Probability(target, **given).quantity, Budget(calls)))
