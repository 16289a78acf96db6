"""Adaptive rejection (Gilks and Wild). Any hull gives exact draws, so it is refined, then frozen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.core import settings
from samplers.core.arrays import EPSILON, Array, show_point
from samplers.core.errors import Refusal
from samplers.distributions.base import Density
from samplers.distributions.ratios import checked_logpdf
from samplers.methods.accepting import Accepting, Trial
from samplers.methods.base import Method, Sampler
from samplers.methods.hull import Hull, HullSampler
from samplers.methods.task import Task
from samplers.numerics.mass_search import scan_density

_FINENESS = 16  # a log-concave density has one peak, and a light scan shows when there are more
_DEPTH = 25.0  # knots stay within this many nats of the top, where a user's arithmetic is sound
_MOST_KNOTS, _ROUNDS, _PILOT = 300, 30, 4096
_SPOT_CHECKS = 1000
_TIGHT = 0.998  # the share of candidates accepted at a glance, at which refining stops


@dataclass(frozen=True)
class UnderHull(Accepting):
    target: Density
    envelope: HullSampler
    acceptance: float

    @property
    def hull(self) -> Hull:
        return self.envelope.hull

    @property
    def log_envelope(self) -> float:
        return self.hull.log_mass

    @property
    def pace(self) -> float:
        """Its many small steps hold the GIL, so it takes them seldom."""
        return 4.0

    def attempt(self, count: int, rng: Generator) -> Trial:
        x, pieces = self.envelope(rng.random(count))
        accepted = pieces < len(self.hull.sure)

        close = np.flatnonzero(~accepted)
        pieces = pieces[close] - len(self.hull.sure)
        height = np.log(rng.uniform(self.hull.sure[pieces], 1)) + self.hull.on_pieces(
            pieces, x[close]
        )
        squeezed = height <= self.hull.squeeze(x[close])
        accepted[close[squeezed]] = True

        unsure = close[~squeezed]
        log_f = checked_logpdf(self.target, x[unsure])
        _require_between(self.hull, x[unsure], log_f)
        accepted[unsure] = height[~squeezed] <= log_f
        return Trial(x, accepted, unsure)


class AdaptiveRejection(Method):
    name = "adaptive_rejection"

    def __init__(self, start: Any = None) -> None:
        listed = start if start is None or settings.is_list(start) else [start]
        self.start = np.array([] if start is None else settings.numbers("method.start", listed))

    def check(self, problem: Task) -> None:
        self.require_one_dimension(problem, continuous=True)
        if not problem.density.support.contains(self.start).all():
            raise Refusal(
                f"method.start={self.start.tolist()} must lie inside the target's support, "
                f"{problem.density.support}. Set it to null to have it found."
            )

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        scan_plan = replace(latent.scan_plan(problem.density, self.start), fineness=_FINENESS)
        found = scan_density(latent.logpdf, scan_plan)
        known = ~np.isnan(found.y[:, 0])
        x, y = found.x[known], found.y[known, 0]
        hull = _first_hull(x, y, scan_plan.low, scan_plan.high, self.start)
        rng = np.random.default_rng(0)  # the hull belongs to the set-up, and not to a seed
        for _ in range(_ROUNDS):
            if hull.masses @ hull.sure > _TIGHT or len(hull.x) >= _MOST_KNOTS:
                break
            hull = _refined(hull, latent, rng)
        _require_between(hull, x, y)
        # The squeeze accepts without looking, so a dent between two knots is looked for now.
        spread, _ = HullSampler(hull)((np.arange(_SPOT_CHECKS) + 0.5) / _SPOT_CHECKS)
        _require_between(hull, spread, latent.logpdf(spread))
        return UnderHull(
            problem.density, HullSampler(hull), float(hull.masses @ (1 + hull.sure) / 2)
        )


def _first_hull(x: Array, y: Array, low: float, high: float, start: Array) -> Hull:
    """Knots at the top and at set depths below it, on the support that the scan revealed."""
    top = int(y.argmax())
    first, last = np.flatnonzero(y > y[top] - _DEPTH)[[0, -1]]
    _require_concave(x[first : last + 1], y[first : last + 1])
    alive = np.flatnonzero(y > -np.inf)
    low = x[alive[0] - 1] if alive[0] else low
    high = x[alive[-1] + 1] if alive[-1] < len(x) - 1 else high
    wanted = [first, last, top, *np.flatnonzero(np.isin(x, start) & (y > y[top] - _DEPTH))]
    for depth in (0.5, 2, 8):
        wanted += list(np.flatnonzero(y > y[top] - depth)[[0, -1]])
    wanted += list(x.searchsorted(np.linspace(x[first], x[last], 5)[1:-1]))
    knots: list[int] = []
    for index in wanted:
        if all(abs(x[index] - x[other]) > 1e-3 * (x[last] - x[first]) for other in knots):
            knots.append(index)
    knots.sort()
    hull = Hull(x[knots], y[knots], low, high) if len(knots) >= 3 else None
    if hull is None or not np.isfinite(hull.log_mass):
        raise _not_concave(x[top], "its log density has no finite envelope of lines")
    return hull


def _refined(hull: Hull, latent: LatentProblem, rng: Generator) -> Hull:
    """The hull with new knots at pilot draws, taken where it is loosest."""
    x, _ = HullSampler(hull)(rng.random(_PILOT))
    gap = hull.x.searchsorted(x)
    padded = np.concatenate([[2 * hull.x[0] - hull.x[1]], hull.x, [2 * hull.x[-1] - hull.x[-2]]])
    left, right = padded[gap], padded[gap + 1]
    # A knot close to another would make a chord whose slope is mostly rounding.
    roomy = np.minimum(np.abs(x - left), np.abs(right - x)) > 0.2 * (right - left)
    slack = np.bincount(gap, -np.expm1(hull.squeeze(x) - hull.envelope(x)), len(hull.x) + 1)
    loose = slack[gap] >= np.mean(slack) / 2
    _, one_each = np.unique(gap[roomy & loose], return_index=True)
    x = x[roomy & loose][one_each]
    y = latent.logpdf(x)
    _require_between(hull, x, y)
    usable = y > hull.y.max() - _DEPTH
    x, y = np.append(hull.x, x[usable]), np.append(hull.y, y[usable])
    return Hull(np.sort(x), y[np.argsort(x)], hull.low, hull.high)


def _tolerance(y: Array, top: float) -> Array:
    """Rounding, in the log density and in a density of which it may be the log."""
    return 1e-9 * np.exp(np.minimum(top - y, 700)) + 1000 * EPSILON * abs(top)


def _require_concave(x: Array, y: Array) -> None:
    chords = y[:-2] + (y[2:] - y[:-2]) * ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))
    sag = np.nan_to_num(chords - y[1:-1] - _tolerance(chords, y.max()), nan=0.0)
    holes = np.flatnonzero(y < y.max() - 2 * _DEPTH)
    if len(holes) or sag.max(initial=0) > 0:
        point = x[holes[len(holes) // 2]] if len(holes) else x[1 + sag.argmax()]
        raise _not_concave(point, "its log density sags below a chord")


def _require_between(hull: Hull, x: Array, y: Array) -> None:
    top, squeeze = hull.y.max(), hull.squeeze(x)
    if (above := y - hull.envelope(x) > _tolerance(y, top)).any():
        raise _not_concave(x[above][y[above].argmax()], "its log density rises above the hull")
    if (below := squeeze - y > _tolerance(squeeze, top)).any():
        raise _not_concave(x[below][0], "its log density sags below a chord")


def _not_concave(point: float, fault: str) -> Refusal:
    return Refusal(
        f"method=adaptive_rejection needs a log-concave target, and at {show_point(point)} "
        f"{fault}. Use method=inverse_cdf."
    )
