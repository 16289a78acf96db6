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
    """The modes that a hit links to another. The pairs at the most alike distances are tested."""
    modes = [each for each in modes if each.distance and not each.is_crash]
    pairs = sorted(
        itertools.combinations(modes, 2), key=lambda p: abs(p[0].distance - p[1].distance)
    )
    tests = []
    for pair in pairs:
        middle = sum(each.center / each.distance for each in pair)
        if (length := np.linalg.norm(middle)) > 0.1:  # opposite points have no one way between them
            point = middle / length * _PAST * max(each.distance for each in pair)
            tests += [(pair, point)] if least_gap(modes, point[None])[0] > 0 else []
    if not (tests := tests[: min(MOST_TESTS, limit.latent.left)]):
        return []
    are_hits = limit(np.array([point for _, point in tests])) <= 0
    linked = {
        id(mode)
        for (pair, _), is_hit in zip(tests, are_hits, strict=True)
        if is_hit
        for mode in pair
    }
    return [each for each in modes if id(each) in linked]


def mass_between(ring: Sequence[FailureMode]) -> float:
    """A rough probability of what lies between the planes of modes that are on one boundary."""
    if not ring:
        return 0.0
    radius = float(np.median([each.distance for each in ring]))
    rank = np.linalg.matrix_rank(np.array([each.center for each in ring]), tol=0.25)
    outside = _ROUNDNESS * float(special.chdtrc(rank, radius**2))
    return outside - sum(math.exp(each.log_mass) for each in ring)
