"""The ways in which an event happens: each with its name, its share, and a likeliest point that really fails.

The run's own hits are sorted by the branch of the event that they lie in, by the rare values that their
discrete inputs have, and by the nearest failure mode of that branch. A hit in several branches is shared
between them, so the shares sum to 1.
"""

import contextlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from samplers.core.arrays import Array
from samplers.core.weights import normalized
from samplers.diagnostics.report import Inspection
from samplers.model.evaluator import OutOfBudget
from samplers.model.formula.events import System
from samplers.reliability.design_point import DesignPointSearch, cost_of_a_step
from samplers.reliability.failure_mode import MOST_WAYS, FailureMode, Way, distinct
from samplers.reliability.limit_state import LimitState, Trial
from samplers.reliability.training import Krigings

_MOST_HITS, _FIRST_DRAWS = 400, 20_000
_FREE_STEPS, _INSIDE = (
    12,
    1.001,
)  # of a search on the emulator, and how far past its end the model is called


class _Label(NamedTuple):
    branch: System
    rare_values: tuple[tuple[int, int], ...]
    mode: int | None  # its place in the list


def calls_for_ways(run: Inspection) -> int:
    """One to confirm each point. Under a budget the model remembers its outputs at the draws."""
    quantity, has_budget = run.latent.quantity, run.task.evaluator.budget is not None
    has_branches = len(quantity.system.branches()) > 1
    if not (quantity.event and (has_branches or "discrete" in run.latent.density.kinds)):
        return 0
    return MOST_WAYS + (
        0 if has_budget or not has_branches else min(_MOST_HITS, run.latent.left // 20)
    )


def ways_of(
    run: Inspection, modes: Sequence[FailureMode], krigings: Krigings | None
) -> tuple[Way, ...]:
    """The nearest first. A mode that no draw lies in has no share."""
    limit, quantity = LimitState(run.latent), run.latent.quantity
    if not quantity.event or quantity.condition:
        return ()
    branches, names = quantity.system.branches(), quantity.limit_state_names()
    modes = [] if limit.cells.rare else distinct(modes)
    z, weights, is_in = _hits(run, branches)
    z = limit.cells.likeliest(z)
    members = defaultdict[_Label, list[int]](list)
    for row, k in np.argwhere(is_in):
        own = [
            j for j, each in enumerate(modes) if len(branches) == 1 or each.branch == branches[k]
        ]
        nearest = min(own, key=lambda j: float(modes[j].region.gap(z[row])), default=None)
        members[_Label(branches[k], limit.cells.rare_in(z[row]), nearest)].append(row)
    parts = weights / np.maximum(is_in.sum(axis=1), 1)
    shares = {label: float(parts[rows].sum()) for label, rows in members.items()}

    def name_of(branch: System | None) -> str:
        is_named = branch and len(branches) > 1
        return (
            " and ".join(dict.fromkeys(names[k] for k in branch.members))
            if branch and is_named
            else ""
        )

    ways = []
    for label in sorted(shares, key=lambda each: -shares[each])[:MOST_WAYS]:
        hit = min(z[members[label]], key=np.linalg.norm)
        mode = _likeliest(limit, label, hit, krigings) if label.mode is None else modes[label.mode]
        ways.append(Way(mode, name_of(label.branch), shares[label], len(shares)))
    drawn = {label.mode for label in shares}
    for j, mode in enumerate(modes):
        if j not in drawn and not any(each.mode.accounts_for(mode.center) for each in ways):
            ways.append(Way(mode, name_of(mode.branch)))
    return tuple(sorted(ways, key=lambda each: each.mode.distance)[:MOST_WAYS])


def _hits(run: Inspection, branches: list[System]) -> tuple[Array, Array, Array]:
    """Rows of `z` for some of the draws that hit, their weights, and the branches that each is in."""
    kept, latent = run.reduction.kept, run.latent
    logs = np.zeros(len(kept.values)) if kept.log_weights is None else kept.log_weights
    rows = np.flatnonzero(((kept.values != 0) & (logs > -np.inf))[:_FIRST_DRAWS])
    is_free = len(branches) == 1 or run.task.evaluator.budget is not None
    most = _MOST_HITS if is_free else max(latent.left - MOST_WAYS, 0)
    if not (len(rows) and most):
        return np.empty((0, latent.dim)), np.empty(0), np.empty((0, len(branches)), dtype=bool)
    weights = normalized(logs[rows])
    if len(rows) > most:  # by systematic resampling
        places = np.cumsum(weights)[:-1].searchsorted((np.arange(most) + run.rng.random()) / most)
        rows, copies = np.unique(rows[places], return_counts=True)
        weights = copies / most
    is_in = np.ones((len(rows), 1), dtype=bool)
    if len(branches) > 1:
        latent.budget.spend(0 if is_free else len(rows), on_density=False)
        limit_states = latent.quantity.limit_states(kept.points[rows])
        is_in = np.column_stack([each.margin(limit_states) <= 0 for each in branches])
    return latent.transform.scores(kept.points[rows]), weights, is_in


def _likeliest(
    limit: LimitState, label: _Label, hit: Array, krigings: Krigings | None
) -> FailureMode:
    """The emulator's design point, with the discrete inputs as in `hit`, if the model fails there too."""
    columns = limit.cells.columns

    def with_its_values(z: Array) -> Array:
        z = z.copy()
        z[:, columns] = hit[columns]
        return z

    if krigings and limit.latent.affords(1):
        free = limit.emulated(
            lambda z: krigings.margins(with_its_values(z)), _FREE_STEPS * cost_of_a_step(limit.dim)
        )
        search = DesignPointSearch(free := free.of_branch(label.branch))
        with contextlib.suppress(OutOfBudget):
            search.run(Trial(hit, float(free(hit[None])[0])))
            for mode in sorted(search.path, key=lambda each: each.distance)[:1]:
                point = with_its_values(_INSIDE * mode.design_point[None])[0]
                if limit.of_branch(label.branch).at(point).is_hit:
                    hit = min(hit, point, key=np.linalg.norm)
    return replace(FailureMode.at(hit), branch=label.branch)
