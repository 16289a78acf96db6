"""Finds the supremum of `f/g`, which may lie inside the support, on an edge or at infinity."""

import math
from dataclasses import dataclass

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.peaks import Landscape
from samplers.adaptive.samples.tails import Rays
from samplers.adaptive.samples.weighted import importance_sample
from samplers.adaptive.transform import Transform
from samplers.core.arrays import EPSILON, Array, as_rows, log_quotient, log_sum, show_point
from samplers.core.errors import Unsuited
from samplers.distributions.base import Density, Distribution
from samplers.numerics.bfgs import climb
from samplers.numerics.mass_search import check_density, check_mass, improper
from samplers.numerics.quadrature import integrate
from samplers.numerics.scan import Scan, scan, tail

LEVEL = 1e-6  # a scan closes in on a peak until its neighbors are this close in log
MARGIN = 1e-6  # so the supremum is at most this far above the highest point seen
_SPACE_MARGIN = 1e-3  # a climb ends less precisely
_NEGLIGIBLE_GAP = 1e-12  # the proposal's density may underflow where the target has this share
_SURVEY_BUDGET, _CLIMBS = 8000, 8


@dataclass(frozen=True)
class Bound:
    log_ratio: float  # the highest that was seen
    point: Array  # where
    margin: float  # how far above it the supremum may lie
    log_mass: float  # of the target, to predict the acceptance rate


def find_bound(target: Density, proposal: Distribution, latent: LatentProblem) -> Bound:
    """Refuses if there is no bound, or if the proposal misses part of the target."""
    if target.dim == 1:
        return _on_line(target, proposal, latent)
    if proposal is target.distribution():
        return Bound(
            target.log_mass or 0.0,
            proposal.sample(1, np.random.default_rng(0))[0],
            0.0,
            target.log_mass or 0.0,
        )
    ours, theirs = target.marginals(), proposal.marginals()
    if not (ours and theirs):
        return _in_space(target, proposal, latent)
    # The ratio is a product over coordinates, and so is its supremum.
    pairs, found = list(zip(ours, theirs, strict=True)), {}
    for pair in dict.fromkeys(pairs):
        own = LatentProblem(pair[0], latent.quantity)
        found[pair] = _on_line(*pair, own)
        latent.count(own.evaluations)
    log_mass, bounds = target.log_mass or 0.0, [found[pair] for pair in pairs]
    point = np.array([bound.point for bound in bounds])
    log_ratio = sum(bound.log_ratio for bound in bounds) + log_mass
    return Bound(log_ratio, point, sum(bound.margin for bound in bounds), log_mass)


def _on_line(target: Density, proposal: Distribution, latent: LatentProblem) -> Bound:
    x, log_masses = target.atoms()
    log_f = target.logpdf(x)
    ratios = log_quotient(log_f, proposal.logpdf(x))
    latent.count(len(x))
    if len(x):
        _require_cover(proposal, x, ratios, log_masses)
        ends = [tail(x, np.where(ratios < np.inf, ratios, np.nan), side) for side in (-1, 1)]
        if np.isinf(target.support.interval).any():
            _require_bounded(next((str(end) for end in ends if end and end.unbounded), None))
    log_mass = target.log_mass
    if smooth := target.continuous_part():
        logpdf = latent.logpdf if smooth is target else smooth.logpdf
        envelope = proposal.continuous_part() or proposal

        def columns(x: Array) -> Array:
            log_f = logpdf(x)
            ratios = log_quotient(log_f, envelope.logpdf(x))
            return np.column_stack([log_f, ratios, ratios])  # the last keeps its infinities

        scan_plan = latent.scan_plan(
            smooth, envelope.landmarks(), np.array(envelope.support.interval)
        )
        found = scan(columns, scan_plan, 2, LEVEL)
        check_density(logpdf, found)
        check_mass(found)
        log_cells = np.nan_to_num(found.y[:, 0], nan=-np.inf, neginf=-np.inf) + np.log(
            np.gradient(found.x)
        )
        _require_bounded(next((str(end) for end in found.ends(1) if end.unbounded), None))
        _require_cover(envelope, found.x, found.y[:, 2], log_cells)
        if log_mass is None:
            density = Scan(scan_plan, found.x, found.y[:, :1])
            log_mass = integrate(logpdf, density, budget=2000).log_total()
        x, log_f = np.append(x, found.x), np.append(log_f, found.y[:, 0])
        ratios = np.append(ratios, found.y[:, 1])
    best = int(np.where(ratios < np.inf, ratios, -np.inf).argmax())
    margin = MARGIN + 16 * EPSILON * abs(ratios[best])
    return Bound(float(ratios[best]), x[best], margin, log_mass or 0.0)


def _in_space(target: Density, proposal: Distribution, latent: LatentProblem) -> Bound:
    latent.require(_SURVEY_BUDGET + 1200 * target.dim + 2000)  # a bound from less would not hold
    rng = np.random.default_rng(0)  # the bound belongs to the set-up, and not to a seed
    sample = importance_sample(target, None, latent, _SURVEY_BUDGET + 400 * target.dim, rng)
    _require_cover(proposal, sample.points, sample.log_weights(proposal), sample.log_masses)
    drawn = proposal.sample(2000, rng)
    points = np.vstack([sample.points, drawn])
    near = log_quotient(latent.logpdf(drawn), proposal.logpdf(drawn))
    ratios = np.append(sample.log_weights(proposal), near)
    tails = sample.tails
    if target.prior and not proposal.strays:  # a fit holds the prior itself, which bounds the tails
        rows, weights = sample.cloud(sample.log_masses)
        tails = Rays.cast(latent, target.support, rows, weights, 400 * target.dim, rng)
    if tails:
        far = log_quotient(tails.reading.log_f, proposal.logpdf(tails.points))
        if place := tails.diverges(tails.reading.log_f):
            raise improper(place)
        _require_bounded(tails.unbounded(far))
        points, ratios = np.vstack([points, tails.points]), np.append(ratios, far)
    ratios = np.where(ratios < np.inf, ratios, -np.inf)

    land = Landscape(Transform.around(target), latent.within(100 * _CLIMBS * target.dim))

    def heights(z: Array, which: Array) -> Array:
        x, log_jacobian = land.transform.to_x(z)
        logs = log_quotient(land.read(z, False).log_f - log_jacobian, proposal.logpdf(x))
        return np.where(logs < np.inf, logs, -np.inf)

    best = np.argsort(-ratios)[: 20 * _CLIMBS : 20]
    rows, weights = sample.cloud(sample.log_masses)
    cloud = land.transform.to_z(rows[weights > 1e-3])[0]
    scales = np.tile(np.nan_to_num(cloud.std(axis=0)) + 1e-12, (len(best), 1))
    ends, tops = climb(heights, land.transform.to_z(points[best])[0], scales, 60, tolerance=1e-6)
    points, ratios = (
        np.vstack([points, as_rows(land.transform.to_x(ends)[0])]),
        np.append(ratios, tops),
    )
    log_mass = sample.log_total if target.log_mass is None else target.log_mass
    return Bound(float(ratios.max()), points[ratios.argmax()], _SPACE_MARGIN, log_mass)


def _require_cover(proposal: Density, points: Array, ratios: Array, log_masses: Array) -> None:
    if not (gap := ratios == np.inf).any():
        return
    rows, support = as_rows(points[gap]), proposal.support
    rounding = 1e-12 * np.abs(rows)
    outside = ((rows < support.low - rounding) | (rows > support.high + rounding)).any()
    if outside or log_sum(log_masses[gap]) - log_sum(log_masses) > math.log(_NEGLIGIBLE_GAP):
        raise Unsuited(
            f"The proposal, {proposal}, does not cover the target's support: it never draws "
            f"{show_point(points[gap][log_masses[gap].argmax()])}, where the target is positive. "
            "Widen the proposal, narrow target.support, or use proposal=auto."
        )


def _require_bounded(place: str | None) -> None:
    if place:
        raise Unsuited(
            f"No bound exists: {place} the ratio of the target to the proposal is unbounded. Use a "
            "proposal with heavier tails, such as proposal=cauchy, or with the same pole; or use "
            "another method."
        )
