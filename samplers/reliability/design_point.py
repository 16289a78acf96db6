"""The design-point search: from one point to the point of its failure mode that is nearest the origin.

This is the HL-RF iteration (Hasofer and Lind, 1974; Rackwitz and Fiessler, 1978) with cutting planes:

1. Linearize the margin at the current point. The plane on which that is 0 is a *cut*.
2. Find the point nearest the origin that lies beyond all the cuts.
3. Search the ray through that point for the boundary, which costs a few calls where a gradient costs many.
4. Stop if the boundary is where the cuts foretold it. Otherwise go on from the last miss on the ray, or
   from the boundary if there was none.

A cut is dropped once a hit lies outside it. So on a concave boundary only the last remains, as in plain
HL-RF. On a convex one, where that would zigzag, they add up as in Kelley's (1960) method, and find even
the corner of a parallel system. A miss may have the margin of another failure mode. If its cut leaves out
a hit, the search linearizes only at hits from then on. Every design point that is returned is a hit at
which the model was called.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from samplers.core.arrays import Array
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.failure_mode import FailureMode, Polyhedron
from samplers.reliability.limit_state import LimitState, Trial

# Lengths in standard normal space.
_JUST_INSIDE = 0.001  # past the cuts, so that a flat boundary gives a hit at the first try
_CLOSE = 0.03  # a point this near the boundary is on it
_FORETOLD = 0.1  # a boundary this near the cuts confirms them
_SETTLED = 0.25  # so short a step changes no proposal
_LONGEST_STEP = 8.0  # a level margin says little of what lies farther off
_MOST_STEPS, _LINE_STEPS = 10, 5


def cost_of_a_step(dim: int) -> int:
    """A gradient and a line search."""
    return dim + _LINE_STEPS - 1


@dataclass
class DesignPointSearch:
    """After `run`, `path` holds a failure mode for each hit on the way, each as if the search ended there."""

    limit: LimitState
    known: Sequence[FailureMode] = ()

    path: list[FailureMode] = field(default_factory=list, init=False)
    _is_convex: bool = field(default=True, init=False)  # as far as the cuts at misses have shown
    _cuts: list[Polyhedron] = field(default_factory=list, init=False)
    _hits: list[Trial] = field(default_factory=list, init=False)

    def run(self, start: Trial) -> None:
        """Go on until it converges, has no gradient, or has no budget."""
        here: Trial | None = start
        with contextlib.suppress(OutOfBudget):
            for _ in range(_MOST_STEPS):
                if here is None or (gradient := self.limit.gradient(here)) is None:
                    return
                here = self._step(here, gradient)

    def _step(self, here: Trial, gradient: Array) -> Trial | None:
        """Where to linearize next. None if the search is over."""
        slope = float(np.linalg.norm(gradient))
        cut = Polyhedron.half_space(
            -gradient / slope, float(here.margin - gradient @ here.z) / slope
        )
        origin = self.limit.origin()
        if origin.is_hit:
            self.path.append(FailureMode(origin.z, cut, origin.z, is_exact=True))
            return None
        if not here.is_hit and any(cut.gap(each.z) > _SETTLED for each in self._hits):
            self._is_convex = False
            return self._toward_the_hits(here)
        region, goal = Polyhedron.intersection([*self._cuts, cut])
        distance = float(np.linalg.norm(goal))
        if not distance or (cut.offsets[0] <= 0 and cut.gap(goal) < -_CLOSE):
            return self._after_a_false_cut(here, origin)
        self._cuts.append(cut)
        if here.is_hit:
            self._reached(here, FailureMode.at(here.z, could_be_at=distance))

        first = min(distance + _JUST_INSIDE, max(here.radius + _LONGEST_STEP, 2 * here.radius))
        if first > self.limit.farthest:
            return None
        miss, there = self._search_ray(goal / distance, first, slope)
        if there is None:
            return miss if self._is_convex else self._toward_the_hits(miss)
        is_confirmed = abs(there.radius - distance) < _FORETOLD
        is_confirmed |= bool(np.linalg.norm(there.z - here.z) < _SETTLED and here.is_hit)
        is_known = any(each.accounts_for(there.z) for each in self.known)
        is_over = is_confirmed or (is_known and abs(here.margin) < slope)
        self._reached(there, FailureMode(there.z, region.through(there.z), there.z, is_over))
        if is_over:
            return None
        return miss if self._is_convex and miss.radius else there

    def _reached(self, hit: Trial, mode: FailureMode) -> None:
        self.path.append(mode)
        self._hits.append(hit)
        self._cuts = [each for each in self._cuts if each.gap(hit.z) < _FORETOLD]

    def _after_a_false_cut(self, here: Trial, origin: Trial) -> Trial | None:
        """The cut takes in the safe origin and bounds nothing. So the margin jumps, is rough, or levels off.

        On the way to the origin lies the boundary itself, where the slope gets one more chance.
        """
        if not here.is_hit:
            return None
        self.path.append(FailureMode.at(here.z))
        if any(each is here for each in self._hits):
            return None
        self._hits.append(boundary := boundary_between(self.limit, here, origin))
        return boundary

    def _search_ray(self, unit: Array, radius: float, slope: float) -> tuple[Trial, Trial | None]:
        """The last miss, and the hit on the boundary if the secant method reaches it from `radius`."""
        outside, there = self.limit.origin(), self.limit.at(radius * unit)
        for tries in range(_LINE_STEPS - 1):
            if there.is_hit or not math.isfinite(there.margin):
                break
            if tries:
                if not there.margin < outside.margin:
                    return outside, None
                slope = (outside.margin - there.margin) / (there.radius - outside.radius)
            radius = there.radius + min(there.margin / slope + _CLOSE, max(2.0, there.radius / 2))
            if radius > self.limit.farthest:
                break
            outside, there = there, self.limit.at(radius * unit)
        if not there.is_hit:
            return there, None
        return outside, boundary_between(self.limit, there, outside, slope)

    def _toward_the_hits(self, miss: Trial) -> Trial:
        """The boundary between a miss and the middle of the hits, as in Veinott's method.

        The margin at the miss itself may belong to another failure mode.
        """
        inside = self._hits[-1]
        if len(self._hits) > 1:
            middle = self.limit.at(np.mean([each.z for each in self._hits], axis=0))
            inside = middle if middle.is_hit else inside
        return boundary_between(self.limit, inside, miss)


def boundary_between(limit: LimitState, inside: Trial, outside: Trial, slope: float = 0.0) -> Trial:
    """A hit near the boundary, on the segment from a hit to a miss. With no budget, the last that was found.

    Only margins at hits are trusted to be in the same units. So it steps by the secant method from those, or
    by `slope` at first, and otherwise by bisection.
    """
    for _ in range(min(_LINE_STEPS, limit.latent.left)):
        length = float(np.linalg.norm(outside.z - inside.z))
        depth = -inside.margin / slope if slope > 0 else math.inf
        if min(depth, length) < _FORETOLD:
            break
        step = depth - _CLOSE if depth < length else length / 2
        there = limit.at(inside.z + step / length * (outside.z - inside.z))
        if there.is_hit:
            inside, slope = there, (there.margin - inside.margin) / step
        else:
            outside, slope = there, 0.0
    return inside
