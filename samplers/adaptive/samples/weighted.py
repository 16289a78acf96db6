"""A survey: weighted points that stand for the whole problem, wherever a run's draws may go.

Any integral against the target is a sum over it, at no further evaluation. The audit, the reference
values, the tuning of settings and the plots all read from one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.adaptive.explore import Exploration, explore
from samplers.adaptive.latent import LatentProblem, Reading
from samplers.adaptive.peaks import Mode
from samplers.adaptive.samples.tails import Rays, ScannedTails, TailPoints
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, as_points, as_rows, log_quotient, log_sum
from samplers.core.errors import Refusal
from samplers.distributions.base import Density, Distribution, Target
from samplers.estimands.base import Estimand
from samplers.numerics.quadrature import Mass, integrate
from samplers.numerics.scan import LogFunction, Scan, ScanPlan, scan

# The log of a function that a survey should integrate well, from points and their reading.
Integrand = Callable[[Array, Reading], Array]

_ENOUGH_EFFECTIVE = 30  # a survey of random points with fewer has not settled on the mass


class FailedPoints(NamedTuple):
    """Points at which the model failed, with the target's mass that they may stand for."""

    points: Array
    log_masses: Array


@dataclass(frozen=True)
class WeightedSample:
    points: Array
    reading: Reading
    log_masses: Array  # the density, times the volume that each point stands for
    tails: TailPoints | None
    errors: Array | None = None  # of a quadrature, for the density and each integrand; else None
    settled: bool = True
    cells: tuple[Mass, LogFunction] | None = None  # of a quadrature, so that it can be refined

    is_listed: bool = False  # whether the points are atoms, with nothing between them
    scores: Array | None = None  # of the points, if they were drawn in standard normal space
    unanswered: FailedPoints | None = None
    log_likelihood: Array | float = 0.0  # at the points, if their scores are a prior's
    may_have_poles: bool = False  # which its points could climb, and rays pass by
    is_whole: bool = True  # whether it stands for all of the target, and not just for an event

    @property
    def log_total(self) -> float:
        return float(log_sum(self.log_masses))

    def summary(self, estimand: Estimand) -> Any:
        _, values, log_size, _ = self.reading
        huge = np.isinf(values) & np.isfinite(log_size) & estimand.is_linear  # and known in logs
        values = np.where(np.isfinite(values), values, np.where(huge, np.sign(values), 0.0))
        return estimand.summarize_sum(values, self.log_masses + np.where(huge, log_size, 0.0))

    def log_influence(self, estimand: Estimand, summary: Any) -> Array:
        logs = estimand.log_influence(self.reading.values, self.reading.log_size, summary)
        return np.where(logs < np.inf, logs, -np.inf)

    def log_weights(self, proposal: Distribution) -> Array:
        """`log f - log g` at each point: `inf` where the proposal never draws."""
        logs = None if self.scores is None else proposal.log_weights_at(self.scores)
        logs = (
            self.reading.log_f - proposal.logpdf(self.points)
            if logs is None
            else logs + self.log_likelihood
        )
        return np.where(np.isnan(logs), -np.inf, logs)

    def place(self, index: int, target: Target) -> str:
        """Where one of the points is, in words."""
        return f"near {target.show(self.points[index], 3)}"

    def cloud(self, log_masses: Array) -> tuple[Array, Array]:
        """What a proposal should draw, as rows and weights, if the points had these masses."""
        return as_rows(self.points), np.exp(log_masses - log_masses.max())

    def variance_diverges(
        self, second_moment: Integrand, proposal: Distribution | None
    ) -> str | None:
        tails = self.tails
        return tails.diverges(second_moment(tails.points, tails.reading)) if tails else None


def second_moment(
    estimand: Estimand, summary: Any, proposal: Distribution | None, caution: float = 1.0
) -> Integrand:
    """`influence^2 f^2 / g^caution`, or `influence^2 f` for exact draws."""

    def logs(points: Array, reading: Reading) -> Array:
        size = estimand.log_influence(reading.values, reading.log_size, summary)
        if proposal is None:
            return 2 * size + reading.log_f
        found = log_quotient(2 * (size + reading.log_f), caution * proposal.logpdf(points))
        return np.where(proposal.support.contains(points), found, -np.inf)  # a gap is a bias

    return logs


def quadrature_rule(
    density: Density,
    latent: LatentProblem,
    integrands: list[Integrand],
    budget: int,
    *landmarks: Array,
) -> WeightedSample:
    """By quadrature and by listing atoms, for a target of one variable."""
    values, log_masses = density.atoms()
    values, log_masses = _at_most(budget // 2, values, log_masses)
    atoms = latent.read_at(values, density.logpdf(values))
    log_masses = np.where(atoms.log_f == -np.inf, -np.inf, log_masses)  # outside a condition
    budget -= len(values)

    if (smooth := density.continuous_part()) is None:
        points, first = np.unique(values, return_index=True)
        edges = np.add(density.support.interval, [-1, 1])
        tails = ScannedTails(
            Scan(ScanPlan(edges[0], edges[1], np.empty(0)), points, np.empty(0)),
            points,
            atoms.at(first),
        )
        in_bins = np.exp(log_masses[log_masses > atoms.log_f + 1e-9]).sum()
        errors = np.full(1 + len(integrands), in_bins)
        for j, each in enumerate(integrands, start=1):
            errors[j] = np.inf if tails.diverges(each(points, tails.reading)) else errors[j]
        lost = FailedPoints(values[atoms.failed], log_masses[atoms.failed])
        return WeightedSample(
            values, atoms, log_masses, tails, errors, is_listed=True, unanswered=lost
        )

    columns = 1 + len(integrands)

    def function(x: Array) -> Array:
        reading = latent.read(x) if smooth is density else latent.read_at(x, smooth.logpdf(x))
        # Where a condition's margin dips, the scan closes in: a narrow event may lie there.
        dips = reading.log_f - np.log(np.maximum(reading.margin, 1e-30))
        return np.column_stack(
            [reading.log_f, *(each(x, reading) for each in integrands), dips, *reading]
        )

    marks = (latent.quantity.landmarks(), *landmarks)
    scan_plan = replace(latent.scan_plan(smooth, *marks), budget=budget // 2)
    found = scan(function, scan_plan, columns + 1)
    mass = integrate(function, found, columns, min(budget - len(found.x), latent.left * 9 // 10))
    tails = ScannedTails(found, found.x, Reading(*found.y[:, -4:].T))
    nodes = from_cells(mass, function, tails)
    if latent.evaluator.calls_per_point and len(nodes.points):
        nodes = replace(nodes, unanswered=_unanswered_on_a_line(nodes, found))
    if not len(values):
        return nodes
    # A node that falls on an atom must not be given the atom's weight.
    points = np.where(
        np.isin(nodes.points, values), np.nextafter(nodes.points, np.inf), nodes.points
    )
    joined = (np.append(points, values), Reading.join(nodes.reading, atoms))
    return WeightedSample(*joined, np.append(nodes.log_masses, log_masses), tails, mass.errors)


def _at_most(count: int, values: Array, log_masses: Array) -> tuple[Array, Array]:
    """The heaviest atoms singly, and the rest in runs, each at its middle value."""
    if len(values) <= count:
        return values, log_masses
    heavy, light = np.split(np.argsort(-log_masses), [count // 2])
    runs = np.array_split(light[np.argsort(values[light])], count // 2)
    middles, masses = [run[len(run) // 2] for run in runs], np.exp(log_masses)
    summed = [np.log(masses[run].sum()) for run in runs]
    return np.append(values[heavy], values[middles]), np.append(log_masses[heavy], summed)


def from_cells(mass: Mass, function: LogFunction, tails: TailPoints | None) -> WeightedSample:
    reading = Reading(*mass.logs[..., -4:].reshape(-1, 4).T)
    log_masses = (mass.logs[..., 0] + mass.log_volumes).ravel()
    return WeightedSample(
        mass.nodes.ravel(), reading, log_masses, tails, mass.errors, True, (mass, function)
    )


def _unanswered(found: Exploration, points: Array) -> FailedPoints:
    """Where the density itself failed, the fitted mixture stands in for it."""
    pool = found.pool
    failed = ~(pool.log_f_unanswered == -np.inf)
    guess = found.mixture.logpdf(as_points(pool.z[failed])) + log_sum(pool.log_masses)
    log_f = np.where(np.isnan(pool.log_f_unanswered[failed]), guess, pool.log_f_unanswered[failed])
    return FailedPoints(points[failed], log_f - pool.log_density[failed])


def _unanswered_on_a_line(nodes: WeightedSample, found: Scan) -> FailedPoints:
    """Where the density itself failed, it is taken to go on at the height at which it left off."""
    x, log_f = found.x, found.y[:, 0]
    known, failed = np.isfinite(log_f), np.isnan(log_f)
    edges = np.flatnonzero(
        (known[:-2] & failed[1:-1] & failed[2:]) | (failed[:-2] & failed[1:-1] & known[2:])
    )
    heights = np.fmax(log_f[edges], log_f[edges + 2])
    log_width = nodes.log_total - np.max(log_f[known], initial=-np.inf)
    lost = np.isnan(nodes.reading.values)
    points = np.append(nodes.points[lost], x[edges + 1])
    return FailedPoints(points, np.append(nodes.log_masses[lost], heights + log_width))


def importance_sample(
    density: Density,
    estimand: Estimand | None,
    latent: LatentProblem,
    budget: int,
    rng: Generator,
    design_points: list[Mode] | None = None,
) -> WeightedSample:
    """By adaptive importance sampling, for a target of several variables."""
    for_rays = share_for_rays(density, budget, estimand)
    found = explore(density, estimand, latent, budget - for_rays, rng, design_points=design_points)
    return survey_of(found, density, latent, for_rays, rng)


def share_for_rays(density: Density, budget: int, estimand: Estimand | None) -> int:
    """None where a ray would pass between discrete values, or where a prior already bounds the tails."""
    may_grow = (
        estimand is not None
        and estimand.degree > 0
        and not (estimand.quantity.is_constant or estimand.quantity.event)
    )
    is_useful = set(density.kinds) == {"continuous"} and (may_grow or not density.prior)
    return min(budget // 6, 14 * (3 * density.dim + 30)) if is_useful else 0


def survey_of(
    found: Exploration, density: Density, latent: LatentProblem, for_rays: int, rng: Generator
) -> WeightedSample:
    pool = found.pool
    points, log_jacobian = found.transform.to_x(pool.z)
    alive = pool.log_masses > -np.inf
    if not alive.any():
        raise Refusal(
            "No mass was found: the target's density is zero at every point tried. "
            "Set target.support to a box around the mass."
        )
    log_ideal = found.log_ideal if np.isfinite(found.log_ideal).any() else pool.log_masses
    log_ideal = pool.log_masses if density.prior else log_ideal
    weights = np.exp(log_ideal - log_ideal.max())
    rays = None
    if for_rays:
        cloud = as_rows(points)[weights > 0]
        rays = Rays.cast(latent, density.support, cloud, weights[weights > 0], for_rays, rng)
    reading = pool.reading._replace(log_f=pool.reading.log_f - log_jacobian)
    settled = found.effective_draws >= _ENOUGH_EFFECTIVE or not np.isfinite(found.log_ideal).any()
    return WeightedSample(
        points[alive],
        reading.at(alive),
        pool.log_masses[alive],
        rays,
        None,
        settled,
        scores=pool.z[alive] if found.transform.standard else None,
        unanswered=_unanswered(found, points) if latent.evaluator.calls_per_point else None,
        log_likelihood=(pool.reading.log_f - log_normal(pool.z))[alive] if density.prior else 0.0,
        may_have_poles=bool(rays or density.prior),
    )
