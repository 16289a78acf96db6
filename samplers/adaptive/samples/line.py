"""A quadrature rule for a target of one variable: Clenshaw-Curtis nodes, and a list of its atoms."""

from dataclasses import replace

import numpy as np

from samplers.adaptive.latent import Evaluation, LatentProblem
from samplers.adaptive.samples.tails import ScannedTails, TailPoints
from samplers.adaptive.samples.weighted import FailedPoints, Integrand, WeightedSample
from samplers.core.arrays import Array
from samplers.distributions.base import Density
from samplers.numerics.quadrature import Mass, integrate
from samplers.numerics.scan import LogFunction, Scan, ScanPlan, scan


def quadrature_rule(
    latent: LatentProblem, integrands: list[Integrand], *landmarks: Array
) -> WeightedSample:
    """Nodes that integrate the density and each of `integrands`, within the budget of `latent`."""
    density = latent.density
    values, log_masses = _at_most(latent.left // 2, *density.atoms())
    atoms = latent.read(values, density.logpdf(values))
    log_masses = np.where(atoms.log_f == -np.inf, -np.inf, log_masses)  # outside a condition
    if (smooth := density.continuous_part()) is None:
        return _of_atoms(density, values, log_masses, atoms, integrands)
    nodes = _of_a_density(latent, smooth, integrands, landmarks)
    if not len(values):
        return nodes
    # A node that falls on an atom must not be given the atom's weight.
    points = np.where(
        np.isin(nodes.points, values), np.nextafter(nodes.points, np.inf), nodes.points
    )
    joined = (np.append(points, values), Evaluation.join(nodes.evaluation, atoms))
    return WeightedSample(
        *joined, np.append(nodes.log_masses, log_masses), nodes.tails, nodes.errors
    )


def _of_atoms(
    density: Density,
    values: Array,
    log_masses: Array,
    atoms: Evaluation,
    integrands: list[Integrand],
) -> WeightedSample:
    points, first = np.unique(values, return_index=True)
    low, high = np.add(density.support.interval, [-1, 1])
    tails = ScannedTails(
        Scan(ScanPlan(low, high, np.empty(0)), points, np.empty(0)), points, atoms.at(first)
    )
    in_bins = np.exp(log_masses[log_masses > atoms.log_f + 1e-9]).sum()
    errors = [
        np.inf if tails.diverges(each(points, tails.evaluation)) else in_bins for each in integrands
    ]
    failed = FailedPoints(values[atoms.failed], log_masses[atoms.failed])
    return WeightedSample(
        values,
        atoms,
        log_masses,
        tails,
        np.array([in_bins, *errors]),
        is_listed=True,
        failed=failed,
    )


def _of_a_density(
    latent: LatentProblem,
    smooth: Density,
    integrands: list[Integrand],
    landmarks: tuple[Array, ...],
) -> WeightedSample:
    density, budget = latent.density, latent.left
    columns = 1 + len(integrands)

    def function(x: Array) -> Array:
        evaluation = latent.read(x) if smooth is density else latent.read(x, smooth.logpdf(x))
        # Where a condition's margin dips, the scan closes in: a narrow event may lie there.
        dips = evaluation.log_f - np.log(np.maximum(evaluation.margin, 1e-30))
        return np.column_stack(
            [evaluation.log_f, *(each(x, evaluation) for each in integrands), dips, *evaluation]
        )

    marks = (latent.quantity.landmarks(), *landmarks)
    scan_plan = replace(latent.scan_plan(smooth, *marks), budget=budget // 2)
    found = scan(function, scan_plan, columns + 1)
    mass = integrate(function, found, columns, min(budget - len(found.x), latent.left * 9 // 10))
    tails = ScannedTails(found, found.x, Evaluation(*found.y[:, -4:].T))
    nodes = from_cells(mass, function, tails)
    if latent.budget.evaluator.calls_per_point and len(nodes.points):
        return replace(nodes, failed=_failed_points(nodes, found))
    return nodes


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
    evaluation = Evaluation(*mass.logs[..., -4:].reshape(-1, 4).T)
    log_masses = (mass.logs[..., 0] + mass.log_volumes).ravel()
    return WeightedSample(
        mass.nodes.ravel(), evaluation, log_masses, tails, mass.errors, True, (mass, function)
    )


def _failed_points(nodes: WeightedSample, found: Scan) -> FailedPoints:
    """Where the density itself failed, it is taken to go on at the height at which it left off."""
    x, log_f = found.x, found.y[:, 0]
    known, failed = np.isfinite(log_f), np.isnan(log_f)
    edges = np.flatnonzero(
        (known[:-2] & failed[1:-1] & failed[2:]) | (failed[:-2] & failed[1:-1] & known[2:])
    )
    heights = np.fmax(log_f[edges], log_f[edges + 2])
    log_width = nodes.log_total - np.max(log_f[known], initial=-np.inf)
    lost = np.isnan(nodes.evaluation.values)
    points = np.append(nodes.points[lost], x[edges + 1])
    return FailedPoints(points, np.append(nodes.log_masses[lost], heights + log_width))
