"""`proposal=auto`: fits a whole proposal to pilot draws, and makes it safe to estimate from."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from samplers import proposals, settings
from samplers.arrays import Array, as_points, log_sum
from samplers.distributions.affine import Affine
from samplers.distributions.base import ClosedForm, Density, Distribution
from samplers.distributions.families import StudentT
from samplers.distributions.given import Written
from samplers.distributions.mixture import Mixture
from samplers.distributions.paths import RandomWalk
from samplers.errors import Refusal
from samplers.estimands.base import Estimand
from samplers.limits import MAX_DRAWS
from samplers.problem import Problem, Tuner
from samplers.proposals import Proposal
from samplers.result import Severity, remark
from samplers.search.explore import Exploration, explore, guard, widened
from samplers.search.line import check_density, terrain_of
from samplers.search.peaks import Landscape
from samplers.search.probe import Probe
from samplers.search.scan import landmarks_in, scan
from samplers.tuning.budget import pilot_budget
from samplers.tuning.fitted import Fitted
from samplers.tuning.separable import Separable
from samplers.tuning.settings import AutoSettings, auto_paths

_LEAST_PILOT = 100
_SETTLED = 20  # a fit to fewer effective pilot draws is a guess
_WIDE_SHARE, _GUARD_SHARE = 0.03, 0.008  # the least weight of the wide copies, and of the guard
_GUARD_DF = (0.15, 4.0)  # with fewer degrees of freedom, its draws would overflow
_ENVELOPE_CAUTION = 6  # an envelope is judged by its worst point, so it needs more of both
_WEIGHT_STEP = 1 / 256  # weights in whole steps give each component whole nets of Sobol' points


def declare(build: Callable[..., Any], target: Density, **given: Any) -> Proposal | Tuner:
    """The proposal that `build` makes of these settings, or a tuner if any of them is `auto`."""
    return AutoSettings(build, given) if any(auto_paths(given)) else build(target, **given)


class Auto(Tuner):
    def __init__(self, target: Density, pilot: Any = None) -> None:
        is_set = pilot is not None and not settings.is_auto(pilot)
        limits = {"least": _LEAST_PILOT, "most": MAX_DRAWS // 10**5}
        self.pilot = settings.integer("proposal.pilot", pilot, **limits) if is_set else None

    def tune(self, problem: Problem, probe: Probe, n: int, rng: Generator) -> Proposal:
        density = problem.density
        if isinstance(problem.target, RandomWalk):
            tuner = AutoSettings(proposals.random_walk, {"step": _tilted(density)}, self.pilot)
            return tuner.tune(problem, probe, n, rng)
        if set(density.kinds) != {"continuous"}:
            raise Refusal(
                "proposal=auto fits continuous targets, and this one has discrete values. Use "
                "method=monte_carlo, or proposal=scipy or proposal=table with auto for a setting."
            )
        estimand = None if problem.method.needs_bound else problem.estimand
        budget = self.pilot or pilot_budget(n, density.dim)
        landmarks = _scanned_peaks(density, probe, budget)
        found = explore(
            density,
            estimand,
            probe,
            budget - probe.evaluations - 4 * (density.dim + 2),
            rng,
            landmarks,
            split=True,
        )
        if not np.isfinite(found.log_ideal).any():
            raise Refusal(
                f"Tuning failed: none of {probe.evaluations:,} pilot points contributes to "
                f"{estimand or 'the target'}. It may be zero, or too hidden to find. Raise "
                "proposal.pilot, set target.support, or give a margin in place of booleans."
            )
        is_event = estimand is not None and estimand.quantity.event
        shape: Mixture | Separable = _guarded(
            found, _tail_guard(found, probe, estimand), is_event, for_envelope=estimand is None
        )
        if found.frame.standard and estimand and not is_event:
            weights = np.exp(found.log_ideal - found.log_ideal.max())
            tables = Separable.fit(found.pool.z[weights > 0], weights[weights > 0])
            shape = min(tables, shape, key=lambda each: _log_second_moment(found, each))
        fitted = Fitted(found.frame, shape, found.history)
        unsettled = remark(
            Severity.doubtful,
            "tuning_failed",
            f"The fit did not settle: its {probe.evaluations:,} pilot points are worth only "
            f"{found.effective_draws:.0f} good ones. Raise proposal.pilot.",
        )
        used = {"pilot": budget, "fit": str(fitted)}
        return Proposal(fitted, used, (unsettled,) if found.effective_draws < _SETTLED else ())


def _scanned_peaks(density: Density, probe: Probe, budget: int) -> Array | None:
    """On a line, a scan finds peaks far more surely than scouts do."""
    if density.dim > 1 or not isinstance(density, Written) or budget < 2000:
        return None
    found = scan(probe.logpdf, replace(terrain_of(density), fineness=16, budget=budget // 2))
    check_density(probe.logpdf, found)
    return found.x[landmarks_in(found.x, found.y[:, 0]), None]


def _tail_guard(found: Exploration, probe: Probe, estimand: Estimand | None) -> Affine:
    """A guard whose tails are as heavy as the integrand's and no more.

    Heavier ones would draw so far out that a user's arithmetic overflows.
    """
    heavy, dim = guard(found.mixture, found.frame), found.frame.dim
    if found.frame.standard:
        return heavy
    slanted = np.random.default_rng(0).uniform(0.5, 1.5, (2, dim)) * [
        np.ones(dim),
        (-1) ** np.arange(dim),
    ]
    directions = np.vstack([np.eye(dim), slanted, -np.eye(dim), -slanted])
    land = Landscape(found.frame, probe)
    land.allowance = 2 * len(directions)
    readings = [land.read(heavy.place(reach * directions)) for reach in (1e3, 1e5)]
    near, far = (each.log_f for each in readings)
    if estimand:  # a ratio must cover the density too, however small the quantity is
        least = 0 if estimand.ratio else -np.inf
        near, far = (r.log_f + estimand.degree * r.log_size.clip(least, 1e300) for r in readings)
    powers = (near - far) / math.log(100) / np.count_nonzero(directions, axis=1)
    df = np.clip(0.9 * (powers[np.isfinite(powers)].min(initial=np.inf) - 1), *_GUARD_DF)
    return Affine(heavy.mean, heavy.factor, StudentT(float(df)))


def _guarded(found: Exploration, tail: Affine, is_event: bool, for_envelope: bool) -> Mixture:
    """The fit, a wider copy of each part and a heavy tail, weighted for the least variance."""
    frame, fit = found.frame, found.mixture
    kept = np.flatnonzero(fit.weights > 1e-5)
    parts, shares = [fit.components[k] for k in kept], fit.weights[kept]
    # Beyond an event's boundary the mass falls off as slowly as the target does.
    widen = _at_least_unit if is_event and frame.standard else lambda part: widened(part, frame)
    components = [*parts, *map(widen, parts), tail]
    least = np.concatenate([0 * shares, _WIDE_SHARE * shares, [_GUARD_SHARE]])
    least *= _ENVELOPE_CAUTION if for_envelope else 1

    alive = found.log_ideal > found.log_ideal.max() - 30
    logs = np.array([each.logpdf(found.pool.z[alive]) for each in components])
    top = logs.max(axis=0)
    densities = np.exp(logs - top)
    squares = 2 * found.log_ideal[alive] + found.pool.log_density[alive] - top
    squares = np.exp(squares - squares.max())
    weights = np.concatenate([0.8 * shares, 0.18 * shares, [0.02]])
    for _ in range(30):  # a fixed point of this step has the least second moment
        weights *= np.sqrt(densities @ (squares / (weights @ densities) ** 2))
        weights = np.maximum(weights / weights.sum(), least)

    steps = np.round(weights / weights.sum() / _WEIGHT_STEP)
    steps[: len(parts)] = np.maximum(steps[: len(parts)], 1)
    steps[-1] = max(steps[-1], 1)
    steps[steps.argmax()] += 1 / _WEIGHT_STEP - steps.sum()
    order = [k for k in np.argsort(-steps, kind="stable") if steps[k] > 0]
    turn = _facing_outward if is_event else lambda part: part
    return Mixture([turn(components[k]) for k in order], steps[order])


def _at_least_unit(part: Affine) -> Affine:
    axes, sizes, _ = np.linalg.svd(part.factor)
    return Affine(part.mean, axes * np.maximum(sizes, 1) @ axes.T)


def _facing_outward(part: Affine) -> Affine:
    """The same normal, with one coordinate alone crossing its thinnest direction.

    An event's boundary then lies nearly along the other axes, which is what Sobol' points like.
    """
    if part.standard.name != "norm":
        return part
    axes, sizes, _ = np.linalg.svd(part.factor)
    if sizes[-1] < 0.9 * sizes[0]:
        return Affine(part.mean, (axes * sizes)[:, ::-1])
    toward = np.linalg.qr(np.column_stack([part.factor.T @ part.mean, np.eye(part.dim)]))[0]
    return Affine(part.mean, part.factor @ toward)


def _log_second_moment(found: Exploration, shape: Distribution) -> float:
    logs = 2 * found.log_ideal + found.pool.log_density - shape.logpdf(as_points(found.pool.z))
    return float(log_sum(logs[found.log_ideal > -np.inf]))


def _tilted(step: Density) -> dict[str, Any]:
    """The step of a walk, with `auto` for the setting that moves its drift and keeps its support."""
    values = step.atoms()[0]
    if step.kinds == ("discrete",) and len(values) <= 30:
        return {"values": values.tolist(), "weights": settings.AUTO}
    low, high = step.support.interval
    if not isinstance(step, ClosedForm) or math.isfinite(high - low):
        raise Refusal(
            f"proposal=auto cannot tilt steps of {step}. Use proposal=random_walk, with auto for "
            "the settings of its step."
        )
    spec, moved = step.spec(), "loc" if math.isinf(low) and math.isinf(high) else "scale"
    return {**spec, "params": {**spec["params"], moved: settings.AUTO}}
