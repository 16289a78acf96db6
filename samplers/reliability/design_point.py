"""From one point to the likeliest point of the part of the event that it lies in.

Where the margin has a slope, this is Hasofer, Lind, Rackwitz and Fiessler's iteration: go to the nearest
point of the tangent plane. A step that leaves the event shows that it is convex there, and the planes are
then kept, as in Kelley's method, which finds the corner of a parallel system. A margin that is a count, or
says only yes or no, is smoothed by regression on draws around the point.
"""

import contextlib
import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.peaks import Mode
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.reliability.limit_state import LimitState

# A step long enough to rise above a solver's own noise. A round one could make a slope look like a count.
_DIFFERENCE = math.pi / 150
_CLOSE = 0.03  # a point this near the boundary is on it
_SETTLED = 0.25  # so short a step changes no proposal
_LONGEST_STEP, _FARTHEST = 8.0, 38.0
_MOST_STEPS, _BACK_STEPS, _POLISHES, _SMOOTHINGS = 10, 4, 20, 4
# Past so many steps a search has zigzagged; in so few dimensions, that is mended.
_DIRECT, _POLISHED_DIM = 4, 16
_ROUGH_WITHIN = 4.5  # so near a hit, whose slope says nothing, is as good as a design point
_FAR_SHORT = 1.0
_SLACK = 0.15  # a part accounts for the hits within this share of its distance


@dataclass(frozen=True)
class FailureMode:
    """A part of an event, as the points beyond all of some planes: `normals @ z >= offsets`."""

    point: Array  # its design point
    normals: Array
    offsets: Array
    has_failures: bool = False  # whether it is where the model fails, and not where it hits
    was_passed: bool = False  # whether it is only a plane on the way to another part
    is_sharp: bool = False  # whether slopes led to it, so that its direction is exact

    @classmethod
    def beyond(cls, normal: Array, offset: float, has_failures: bool = False) -> "FailureMode":
        return cls(normal * max(offset, 0), normal[None], np.array([offset]), has_failures)

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.point))

    @property
    def log_mass(self) -> float:
        """By the first-order reliability method."""
        return float(special.log_ndtr(-self.distance))

    @property
    def is_tangent(self) -> bool:
        """Whether its design point is the nearest of its planes, and not just some hit on them."""
        return self.distance < self.at_best().distance + _CLOSE

    def at_best(self) -> "FailureMode":
        """With its design point at the nearest that its planes allow."""
        planes = zip(self.normals, self.offsets, strict=True)
        return _nearest([FailureMode.beyond(*each, self.has_failures) for each in planes])

    @property
    def is_cut_short(self) -> bool:
        """Whether the search for it stopped far from where its planes were leading."""
        return self.at_best().distance < self.distance - _FAR_SHORT

    def as_reached(self) -> "FailureMode":
        """As much of it as a normal on its design point covers."""
        if not self.is_cut_short:
            return self
        return FailureMode.beyond(self.point / self.distance, self.distance, self.has_failures)

    @property
    def peak(self) -> Mode:
        return Mode(Affine(self.point, np.eye(len(self.point))), self.log_mass)

    def cosine(self, other: "FailureMode") -> float:
        """Of the angle between their design points."""
        return float(self.point @ other.point / (self.distance * other.distance))

    def share_outside(self, other: "FailureMode") -> float:
        """Of its probability, with each part taken as the half-space at its design point."""
        cosine = self.cosine(other)
        middle = self.distance + 1 / (self.distance + 1)
        across = math.sqrt(max(1 - cosine**2, 1e-12))
        return float(special.ndtr((other.distance - cosine * middle) / across))

    def deeper(self, depth: float) -> "FailureMode":
        """Its first plane, moved inward."""
        return FailureMode.beyond(self.normals[0], float(self.offsets[0]) + depth)

    def gap(self, z: Array) -> Array:
        """How far outside it each point lies; negative within."""
        return (self.offsets - z @ self.normals.T).max(axis=1)

    def accounts_for(self, z: Array) -> Array:
        return self.gap(z) < _SLACK * max(float(self.offsets.max()), 0.0)


def cost_of_a_step(limit: LimitState) -> int:
    return limit.dim + _BACK_STEPS


def follow(
    limit: LimitState, z: Array, margin: float, known: list[FailureMode], rng: Generator
) -> list[FailureMode]:
    """The parts that it passed on the way, and last the likeliest. Empty if it could reach none."""
    slopes_before = len(limit.normals)
    found = (
        [] if limit.is_stepped or not np.isfinite(margin) else _by_slopes(limit, z, margin, known)
    )
    if found or not (limit.hits(np.array(margin)) or np.isfinite(margin)):
        return found
    # Slopes that led nowhere from a hit show that the margin's size misleads, as it does past a jump.
    misleads = margin <= 0 and len(limit.normals) > slopes_before
    return _by_smoothing(limit, z, margin, rng, misleads or math.isnan(margin))


def _by_slopes(
    limit: LimitState, z: Array, margin: float, known: list[FailureMode]
) -> list[FailureMode]:
    path: list[FailureMode] = []  # each has its design point at a hit
    planes: list[FailureMode] = []
    hit, part, slope, steps = (z, margin) if margin <= 0 else None, None, 0.0, 0
    was_misled, bounces = False, 0
    while steps < _MOST_STEPS:
        if limit.left < limit.dim + 1 or (slopes := slopes_at(limit, z, margin)) is None:
            break
        slope, steps = float(np.linalg.norm(slopes)), steps + 1
        plane = FailureMode.beyond(-slopes / slope, float(margin - slopes @ z) / slope)
        if plane.distance == 0 and margin <= 0 < limit.at_middle():
            # The plane takes in the middle, which is safe: the margin is rough, or jumps, or levels off.
            if (radius := float(np.linalg.norm(z))) < _ROUGH_WITHIN:
                path.append(FailureMode.beyond(z / radius, radius))
                break
            if was_misled:
                return []
            z, margin = hit = _back_inside(limit, z, margin, 0 * z, limit.at_middle(), 0.0)
            was_misled = True
            continue
        if hit and margin > 0 and plane.gap(hit[0][None])[0] > _SETTLED:
            # Outside its own part a margin may be another part's, whose plane leaves out the last hit.
            z, margin = hit = _back_inside(limit, *hit, z, margin, 0.0)
            bounces += 1
            continue
        part = _nearest(planes := [*planes, plane])
        if margin <= 0:
            path.append(replace(part, point=z))
        is_known = any(each.accounts_for(part.point[None])[0] for each in known)
        if (part.distance == 0 and limit.at_middle() <= 0) or (is_known and abs(margin) < slope):
            path.append(replace(part, is_sharp=True))
            break
        step = _nearest([each.deeper(_CLOSE) for each in planes]).point - z
        if bounces:  # a shorter step, and a deeper one, may stay inside
            step = step / 2**bounces + _SETTLED * plane.normals[0]

        if (length := float(np.linalg.norm(step))) > _LONGEST_STEP and margin > 0:
            step *= _LONGEST_STEP / length  # a level margin says little of what lies far off
        if np.linalg.norm(z + step) > _FARTHEST:
            break
        z, margin, is_foretold = _stepped(limit, z, margin, step, slope)
        if margin <= 0:
            is_over = not bounces and (is_foretold or length < _SETTLED)
            path.append(replace(part, is_sharp=True) if is_over else replace(part, point=z))
            if is_over:
                break
            hit, planes = (z, margin), planes if len(planes) > 1 else []
    if part and limit.left < limit.dim + 1 and not any(each.is_tangent for each in path):
        # A far hit's plane can pass near the middle. With no call to try it, that is not believed.
        nearest = 0.0 if limit.left else min((each.distance for each in known), default=0.0) / 2
        path += [each for each in _along(limit, part, z, margin, slope) if each.distance > nearest]
    elif part and steps > _DIRECT and limit.dim <= _POLISHED_DIM:
        best = min(path, key=lambda each: each.distance).point if path else z
        nearer = float(np.linalg.norm(best)) - _SETTLED / 2 if path else math.inf
        path += [each for each in _polished(limit, best, slope) if each.distance < nearer]
    return sorted(path, key=lambda each: -each.distance)


def _stepped(
    limit: LimitState, z: Array, margin: float, step: Array, slope: float
) -> tuple[Array, float, bool]:
    """Where a step ends once it is fitted to the boundary, and whether the plane had foretold the place."""
    there = _margin_at(limit, z + step)
    if -3 * _CLOSE * slope < there <= 0:
        return z + step, there, True
    if there <= 0:
        outside = (z, margin) if margin > 0 else (0 * z, limit.at_middle())
        return *_back_inside(limit, z + step, there, *outside, slope), False
    for _ in range(min(_BACK_STEPS, limit.left)):  # a margin that flattens out needs longer steps
        if not 0 < there < margin / 2:
            break
        z, margin, step = (
            z + step,
            there,
            step * (1.1 * there / (margin - there) + _CLOSE / np.linalg.norm(step)),
        )
        there = _margin_at(limit, z + step)
    return z + step, there, False


def _margin_at(limit: LimitState, z: Array) -> float:
    """At a point that may lie farther out than any so far."""
    limit.cover(min(float(np.abs(z).max()), _FARTHEST))
    return float(limit(z[None])[0])


def _along(
    limit: LimitState, part: FailureMode, z: Array, margin: float, slope: float
) -> list[FailureMode]:
    """With no calls left for a slope, the secant method finds the boundary in the last direction."""
    unit = part.point / (part.distance or 1)
    radius = float(z @ unit)
    for _ in range(min(_BACK_STEPS + 2, limit.left)):
        if not (np.isfinite(margin) and slope > 0 < radius) or abs(step := margin / slope) < _CLOSE:
            break
        step = min(max(step, -radius / 2), 2.0)
        there = _margin_at(limit, (radius + step) * unit)
        radius, margin, slope = radius + step, there, (margin - there) / step
    return (
        [FailureMode.beyond(unit, radius)]
        if 0 < radius < _FARTHEST and (margin <= 0 or margin < slope)
        else []
    )


def _polished(limit: LimitState, start: Array, slope: float) -> list[FailureMode]:
    """Planes zigzag along a sharply curved boundary, where sequential quadratic programming does not."""
    from scipy import optimize  # slow to import

    found: list[FailureMode] = []

    @functools.cache
    def margin_at(*z: float) -> float:
        if limit.left < 1 or not np.isfinite(margin := limit(np.array([z]))[0]):
            raise StopIteration
        return float(margin)

    def rise(z: Array) -> Array:
        margin = margin_at(*z)
        if limit.left < limit.dim or (slopes := slopes_at(limit, z, margin)) is None:
            raise StopIteration
        if margin < _CLOSE * (size := float(np.linalg.norm(slopes))):
            plane = FailureMode.beyond(-slopes / size, float(margin - slopes @ z) / size)
            found.append(replace(plane, point=z.copy()))
        return -slopes / slope

    depth = {"type": "ineq", "fun": lambda z: -margin_at(*z) / slope, "jac": rise}
    bounds, options = (
        [(-np.abs(start).max() - 2, np.abs(start).max() + 2)] * limit.dim,
        {"maxiter": _POLISHES, "ftol": 0.01},
    )
    with contextlib.suppress(StopIteration):
        optimize.minimize(
            lambda z: (z @ z / 2, z),
            start,
            (),
            "SLSQP",
            True,
            bounds=bounds,
            constraints=depth,
            options=options,
        )
    return sorted(found, key=lambda each: each.distance)[:1]


def slopes_at(limit: LimitState, z: Array, margin: float) -> Array | None:
    """None where the margin is level, or jumps."""
    slopes = (limit(z + _DIFFERENCE * np.eye(len(z))) - margin) / _DIFFERENCE
    is_known = np.isfinite(slopes)
    slopes = np.where(is_known, slopes, 0.0)
    moved = slopes[slopes != 0] * _DIFFERENCE
    is_count = np.all(moved == np.round(moved))
    if is_count or is_known.mean() <= 0.5:
        return None
    limit.normals.append(slopes / np.linalg.norm(slopes))
    return slopes


def _nearest(planes: list[FailureMode]) -> FailureMode:
    """The nearest point beyond all the planes, by Lawson and Hanson's least-distance method."""
    from scipy import optimize  # slow to import

    if len(planes) == 1:
        return planes[0]
    normals = np.vstack([each.normals for each in planes])
    offsets = np.concatenate([each.offsets for each in planes])
    matrix, last = (
        np.vstack([normals.T, offsets]),
        np.eye(1, normals.shape[1] + 1, normals.shape[1])[0],
    )
    weights, residual = optimize.nnls(matrix, last)
    if not weights.any():
        return planes[-1]
    if residual < 1 / _FARTHEST:  # they have no point in common
        return _nearest(planes[1:])
    active = weights > 0
    return FailureMode(normals.T @ weights / residual**2, normals[active], offsets[active])


def _back_inside(
    limit: LimitState, inside: Array, margin: float, outside: Array, beyond: float, slope: float
) -> tuple[Array, float]:
    """The last hit on the way from one point to another, by false position or by halving."""
    for tries in range(min(_BACK_STEPS, limit.left)):
        share = margin / (margin - beyond) if math.isfinite(beyond) and tries % 2 == 0 else 0.5
        z = inside + min(max(0.95 * share, 0.1), 0.9) * (outside - inside)
        if (there := float(limit(z[None])[0])) <= 0:
            inside, margin = z, there
            if there > -0.1 * slope:
                break
        else:
            outside, beyond = z, there
    return inside, margin


def _by_smoothing(
    limit: LimitState, z: Array, margin: float, rng: Generator, by_side: bool
) -> list[FailureMode]:
    """Moves to where about half of the standard normal draws around the point are hits."""
    dim, failed = limit.dim, math.isnan(margin)
    size = int(min(max(8 * dim, 40), (limit.left - _BACK_STEPS) // _SMOOTHINGS))
    if size < max(dim // 2, 6):
        return []

    def is_in(margins: Array) -> Array:
        return np.isnan(margins) if failed else margins <= 0

    if is_in(np.array(margin)):
        for share in 0.5 ** np.arange(1, _BACK_STEPS + 1):
            z = z * (1 - share) if is_in(limit(z[None] * (1 - share)))[0] else z
    normal, part, hits = np.zeros(dim), None, np.empty((0, dim))
    for _ in range(_SMOOTHINGS):
        steps = rng.standard_normal((size, dim))
        limit.cover(float(np.abs(z).max()) + 2)
        margins = limit(z + steps)
        inside = is_in(margins)
        hits = np.vstack([hits, z + steps[inside]])
        has_levels = not by_side and np.isfinite(margins).all() and np.ptp(margins) > 0
        if not (has_levels or 0 < inside.sum() < size):
            if part and len(hits) and not inside.any():  # which refutes it, but not the hits
                nearest = hits[np.linalg.norm(hits, axis=1).argmin()]
                part = FailureMode.beyond(
                    nearest / (far := float(np.linalg.norm(nearest))), far, failed
                )
            z = z * (0.75 if inside.any() else 1.25)
            continue
        # Ranks, since a margin's units may differ from part to part.
        depth = (
            special.ndtri((_ranks(-margins) + 0.5) / size) if has_levels else inside / inside.std()
        )
        centered = steps - steps.mean(axis=0)
        ridge = centered.T @ centered + dim / 2 * np.eye(dim)
        normal = 0.6 * normal + np.linalg.solve(ridge, centered.T @ (depth - depth.mean()))
        unit = normal / np.linalg.norm(normal)
        if 0 < inside.sum() < size:
            ahead = float(np.quantile(steps @ unit, 1 - inside.mean()))
        else:
            rise = np.polyfit(steps @ unit, margins, 1)
            ahead = float(np.clip(-rise[1] / min(rise[0], -1e-300), -3, 3))
        part = FailureMode.beyond(unit, float(z @ unit) + ahead, failed)
        z = part.point
    return [part] if part else []


def _ranks(values: Array) -> Array:
    """From 0, with ties at their middle."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, side="right") - 1) / 2
