"""How much of a budget the audit takes."""

import math

from samplers.adaptive.scope import is_posterior
from samplers.diagnostics.audits.event import least_for_scouting
from samplers.diagnostics.audits.posterior import least_for_climbing
from samplers.methods.task import Task
from samplers.reliability.limit_state import has_limit_state

_SHARE = 0.2
# Scouts and climbs need a fixed number of calls, and may take a large share of a small budget for them.
_LEAST_SHARE, _MOST_SHARE = 0.1, 0.35
_AMPLE, _AMPLE_SHARE = 6, 0.25  # scouts get this share of a budget past so many times their least
_CLIMBING = 6  # times the least that climbs need, is what they may have where calls are spared


def audit_share(task: Task, whole: float) -> int:
    """Of `whole` evaluations, which may be infinitely many."""
    density, dim, most = task.target.density, task.target.dim, task.evaluator.effort.audit
    if has_limit_state(density, task.estimand.quantity):
        least = least_for_scouting(dim)
        # A second way to fail is by then a greater risk than the error of the draws.
        least += int(_AMPLE_SHARE * max(min(whole, 1e9) - _AMPLE * least, 0))
    elif dim > 1 and is_posterior(density, task.estimand):
        least = least_for_climbing(dim)
        most = max(most, _CLIMBING * least)
    else:
        return int(min(most, _SHARE * whole))
    return int(min(most, max(least, _LEAST_SHARE * whole), _MOST_SHARE * whole))


def how_to_afford(task: Task, needed: int) -> str:
    """The setting that would give the audit so many evaluations."""
    each, budget = max(task.evaluator.calls_per_point, 1), task.evaluator.budget
    if budget is None:
        return f"audit.budget={_rounded_up(needed)}"
    whole = float(budget // each)
    is_users_share = needed > audit_share(task, math.inf) or audit_share(task, whole) >= needed
    if is_users_share:
        return f"audit.budget={_rounded_up(needed * each)} budget={_rounded_up(budget + needed * each)}"
    while audit_share(task, whole) < needed:
        whole *= 1.1
    return f"budget={_rounded_up(int(1.05 * whole * each))}"


def _rounded_up(count: int) -> int:
    unit = 10 ** max(len(str(count)) - 2, 1)
    return -(-count // unit) * unit
