"""A run's last step, if it is wanted: each observation's likelihood, at some equally weighted draws."""

import numpy as np

from samplers.core.names import Names
from samplers.core.to_arviz import MOST_DRAWS, EqualDraws
from samplers.distributions.base import Density
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction

_SHARE = 0.12  # of a budget. The draws are seldom worth more equal ones than that


def calls_for_pointwise(problem: Problem, whole: float) -> int:
    """Of a budget of `whole` evaluations."""
    return int(min(MOST_DRAWS, _SHARE * whole)) if _is_wanted(problem) else 0


def pointwise_draws(problem: Problem, reduction: Reduction) -> EqualDraws | None:
    """With the calls that are left. None unless it is wanted, and the draws stand for the posterior."""
    if not _is_wanted(problem) or reduction.is_aimed:
        return None
    evaluator, kept = problem.evaluator, reduction.kept
    most = int(min(MOST_DRAWS, max(evaluator.calls_left - sum(evaluator.reserved.values()), 0)))
    draws = EqualDraws.of(kept.points, kept.log_weights, problem.target.columns, most)
    return with_log_likelihood(draws, problem.density) if len(draws.rows) else None


def with_log_likelihood(draws: EqualDraws, density: Density) -> EqualDraws:
    """As they are, if the density has no pointwise likelihood."""
    observations = density.observations
    if not (observations and observations.pointwise and len(draws.rows)):
        return draws
    rows = density.model_rows(draws.rows)
    is_inside = np.isfinite(rows).all(axis=1)  # a value may have been rounded onto its edge
    logs = observations.pointwise.answers(rows[is_inside])
    variables = observations.variables or Names((("y", logs.shape[1]),))
    is_masked = np.asarray(~logs.any(axis=0)) & bool(
        observations.variables
    )  # a library gives such a value exactly 0
    if is_masked.any():
        sizes = ((name, int(np.sum(~is_masked[at]))) for name, at in variables.places.items())
        logs, variables = logs[:, ~is_masked], Names(tuple(each for each in sizes if each[1]))
    return EqualDraws(draws.rows[is_inside], draws.columns, logs, variables.columns)


def _is_wanted(problem: Problem) -> bool:
    density = problem.target.density
    return bool(density and density.observations and density.observations.wanted)
