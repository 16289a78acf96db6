"""Are several design points separate failure modes, or points on one curved boundary?

The outside of a sphere has a design point in every direction, and each alone is of no account. The model
decides: a point between two design points, at their distance, is safe if they belong to separate modes,
and a hit if the boundary curves around the origin from one to the other. The test is our own.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from samplers.reliability.failure_mode import FailureMode, least_gap
from samplers.reliability.limit_state import LimitState

MOST_TESTS = 6
_PAST = 1.05  # the test point lies so much farther out than the farther of its two design points
_ROUNDNESS = 0.5  # the share of what lies outside their sphere that is taken to be in the event


def on_one_boundary(limit: LimitState, modes: Sequence[FailureMode]) -> list[FailureMode]:
    """The modes at the distances where a hit links two. The pairs at the most alike distances are tested."""
    modes = [each for each in modes if each.distance and not each.is_crash]
    pairs = itertools.combinations(modes, 2)
    points = []
    for first, second in sorted(pairs, key=lambda pair: abs(pair[0].distance - pair[1].distance)):
        middle = first.center / first.distance + second.center / second.distance
        if (length := np.linalg.norm(middle)) > 0.1:  # opposite points have no middle direction
            point = middle / length * _PAST * max(first.distance, second.distance)
            if least_gap(modes, point[None])[0] > 0:
                points.append((point, first.distance, second.distance))
    if not (points := points[: min(MOST_TESTS, limit.latent.left)]):
        return []
    are_hits = limit(np.array([each[0] for each in points])) <= 0
    linked = np.array([each[1:] for each in points])[are_hits]
    nearest, farthest = linked.min(initial=np.inf) / _PAST, linked.max(initial=0) * _PAST
    return [each for each in modes if nearest < each.distance < farthest]


def mass_between(ring: Sequence[FailureMode]) -> float:
    """A rough probability of what lies between the planes of modes that are on one boundary."""
    if not ring:
        return 0.0
    radius = float(np.median([each.distance for each in ring]))
    rank = np.linalg.matrix_rank(np.array([each.center for each in ring]), tol=0.25)
    outside = _ROUNDNESS * float(special.chdtrc(rank, radius**2))
    return outside - sum(math.exp(each.log_mass) for each in ring)
