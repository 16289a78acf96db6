"""Inverse FORM: a first guess at a far quantile, which then defines an event to search for.

If the quantity were linear in `z`, its quantile at reliability index `beta` would be its largest value on the
sphere of radius `beta`. The advanced mean value method (Wu, Millwater and Cruse, 1990) finds that value by
iterating `z <- beta * gradient / |gradient|`.
"""

import contextlib
import math

import numpy as np
from scipy import special

from samplers.adaptive.latent import LatentProblem
from samplers.estimands.quantile import Quantile
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.limit_state import LimitState

_MOST_STEPS, _SETTLED = 4, 0.25  # and the length of a step that is the last


def guess_quantile(latent: LatentProblem, quantile: Quantile) -> float | None:
    """None if the quantity has no gradient, or the budget cannot pay for one."""
    event = quantile.exceedance(0.0)  # whose margin is minus the quantity, on the quantile's side
    limit, beta, least = LimitState(latent.asking(event)), -special.ndtri(quantile.tail), math.inf
    with contextlib.suppress(OutOfBudget):
        here = limit.origin()
        for _ in range(0 if limit.has_steps else _MOST_STEPS):
            if not math.isfinite(here.margin) or (gradient := limit.gradient(here)) is None:
                break
            z = -beta * gradient / np.linalg.norm(gradient)
            if np.linalg.norm(z - here.z) < _SETTLED:
                break
            here = limit.at(z)
            least = min(least, here.margin)
    return -event.side * least if math.isfinite(least) else None
