"""What a run says of each coordinate: its law, and for an event the ways in which that comes about."""

import math
from dataclasses import dataclass

import numpy as np

from samplers.adaptive.scope import is_posterior
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_rows
from samplers.distributions.base import Target
from samplers.reliability.design_point import FailureMode
from samplers.reliability.limit_state import has_limit_state
from samplers.run import Outcome

_LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_FOR_A_MEAN, _IN_A_TAIL = 20, 5  # effective draws, in all and beyond a quantile
_MOST_DRAWS = 100_000
_MOST_WAYS, _LEAST_SHARE = 6, 1e-3  # of the likeliest way's probability


@dataclass(frozen=True)
class DesignPoint:
    """A way to fail: its likeliest point, and each input's share of the squared distance to that."""

    point: Array
    importance: Array
    distance: float  # in standard normal space


def failure_modes(outcome: Outcome) -> list[DesignPoint]:
    """Likeliest first. Empty unless the estimand is an event of a target with normal scores."""
    problem = outcome.problem
    if not has_limit_state(problem.target.density, problem.estimand.quantity):
        return []
    transform, kept = Transform.around(problem.density), outcome.reduction.kept
    parts = [*(problem.proposal.claims if problem.proposal else ()), *outcome.audit_report.parts]
    hits = kept.points[:_MOST_DRAWS][kept.values[:_MOST_DRAWS] != 0]
    if not parts and transform.dim == 1 and len(hits):  # the nearest hit on each side
        z = transform.scores(hits)[:, 0]
        parts = [
            FailureMode.beyond(np.array([side]), (side * z)[side * z > 0].min())
            for side in (-1.0, 1.0)
            if (side * z > 0).any()
        ]
    distinct: list[FailureMode] = []
    for part in sorted(parts, key=lambda each: (each.was_passed, each.distance)):
        is_minor = bool(distinct) and (
            part.was_passed or part.log_mass < distinct[0].log_mass + math.log(_LEAST_SHARE)
        )
        if not (
            part.has_failures
            or is_minor
            or any(each.accounts_for(part.point[None])[0] for each in distinct)
        ):
            distinct.append(part)
    return [_way(transform, part) for part in distinct[:_MOST_WAYS]]


def is_summed_up(outcome: Outcome) -> bool:
    """Whether the target is a posterior, whose parameters matter beside the estimate."""
    density, estimand = outcome.problem.target.density, outcome.reduction.estimand
    is_one = bool(density and density.prior) or is_posterior(density, estimand)
    return is_one and not estimand.quantity.event


def chief_columns(target: Target, most: int) -> Array:
    """Where there is no room for all, each name's first coordinate comes before any one's second."""
    sizes = [size or 1 for _, size in target.names.sizes] or [len(target.columns)]
    entries = np.concatenate([np.arange(size) for size in sizes])
    return np.sort(np.argsort(entries, kind="stable")[:most])


def summary_of(outcome: Outcome, only: Array | None = None) -> dict[str, Array] | None:
    """The columns of `summary.csv`, with NaN in a cell that the draws cannot support.

    None if the draws are aimed at an integrand. `only` lists the coordinates, if not all are wanted.
    """
    reduction, quantity = outcome.reduction, outcome.reduction.estimand.quantity
    logs = None if reduction.kept.log_weights is None else reduction.kept.log_weights[:_MOST_DRAWS]
    if reduction.is_aimed and not quantity.event:
        return None
    rows, values = as_rows(reduction.kept.points[:_MOST_DRAWS]), reduction.kept.values[:_MOST_DRAWS]
    weights = np.ones(len(rows))
    if (
        logs is not None
        and quantity.event
        and outcome.proposal
        and (own := outcome.proposal.event_cloud(rows, logs, values))
    ):
        rows, weights = own
    else:
        logs = np.zeros(len(rows)) if logs is None else logs
        logs = np.where(values != 0, logs, -np.inf) if quantity.event else logs
        weights = np.nan_to_num(np.exp(logs - logs.max()))
    columns = _moments_and_quantiles(rows[weights != 0], weights[weights != 0], only)
    if quantity.event:
        blank = DesignPoint(
            np.full(rows.shape[1], np.nan), np.full(rows.shape[1], np.nan), math.nan
        )
        for number, way in enumerate(failure_modes(outcome) or [blank], start=1):
            suffix = f"_{number}" * (number > 1)
            columns |= {f"design_point{suffix}": way.point, f"importance{suffix}": way.importance}
    return columns


def _moments_and_quantiles(rows: Array, weights: Array, only: Array | None) -> dict[str, Array]:
    """Some weights may be negative, as those that correct a surrogate are."""
    columns = {
        name: np.full(rows.shape[1], np.nan) for name in ("mean", "mean_error", "sd", *_LEVELS)
    }
    if not weights.sum() > 0:
        return columns
    weights = weights / weights.sum()
    if (effective := 1 / weights.dot(weights)) < _FOR_A_MEAN:
        return columns
    levels = {name: p for name, p in _LEVELS.items() if effective * min(p, 1 - p) >= _IN_A_TAIL}
    for j in range(rows.shape[1]) if only is None else only:
        column = np.ascontiguousarray(rows[:, j])
        columns["mean"][j] = mean = weights @ column
        columns["mean_error"][j] = np.linalg.norm(weights * (column - mean))
        columns["sd"][j] = np.sqrt((weights * (column - mean)) @ (column - mean))
        order = np.argsort(column)
        below = np.maximum.accumulate(np.cumsum(weights[order]))
        for name, level in levels.items():
            columns[name][j] = column[order[below.searchsorted(level)]]
    return columns


def _way(transform: Transform, part: FailureMode) -> DesignPoint:
    """Correlated inputs share the distance by their own scores, which do not depend on their order."""
    point = as_rows(transform.place(part.point[None]))[0] + 0.0  # never a negative zero
    scores = part.point if transform.mixing is None else transform.mixing @ part.point
    importance = np.full(len(point), np.nan)
    importance[transform.scored_columns] = scores**2 / (scores @ scores or np.nan)
    return DesignPoint(point, importance, part.distance)
