"""A mean may rest on a rare and huge value, such as a catastrophic loss, to which no slope leads.

1. Evaluate the quantity at exploration points, which land in any half-space that is likely enough.
2. If one value is an outlier, take "the quantity is so far out" for an event, and find its design point.
3. A normal there is one more mode of the integrand, with the mass that its height gives it.

This use of a design point is our own.
"""

import contextlib

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import Mode
from samplers.distributions.affine import Affine
from samplers.estimands.exceedance import Exceedance
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.exploration import exploration_points
from samplers.reliability.limit_state import LimitState, Trial
from samplers.reliability.multistart import search_from
from samplers.reliability.smoothing import smoothed_search

_AIM = 5.0  # in standard normal space: the points look for values as rare as 3e-7
_POINTS = 32  # all of which miss such a half-space once in fifty times
_OUTLIER = 20  # times the median distance of the values from their median


def outlying_mode(latent: LatentProblem, bulk: Affine, rng: Generator) -> list[Mode]:
    """None or one, of `latent.log_height`. `bulk` is the normal that stands for the target."""
    if not latent.affords(2 * _POINTS):
        return []
    z = exploration_points(_POINTS, latent.dim, _AIM, rng)
    values = latent.evaluate(bulk.place(z)).without_nan().values
    middle = float(np.median(values))
    distances = np.abs(values - middle)
    top, fence = int(distances.argmax()), _OUTLIER * float(np.median(distances))
    if distances[top] <= fence:
        return []
    side = int(np.sign(values[top] - middle))
    event = Exceedance(latent.quantity, middle + side * (fence or distances[top] / 2), side)
    limit = LimitState(latent.asking(event).leaving(1), bulk)
    start = Trial(z[top], side * (event.threshold - values[top]))
    with contextlib.suppress(OutOfBudget):
        for found in search_from(limit, start, [], rng)[:1]:
            if not found.is_exact:  # as at a jump, where the slopes are those of something else
                hit = Trial(found.design_point, start.margin)
                found = smoothed_search(limit, hit, rng, by_side=True) or found
            height = latent.log_height(bulk.place(found.design_point[None]))[0]
            return [Mode.of_height(Affine(bulk.place(found.center[None])[0], bulk.factor), height)]
    return []
