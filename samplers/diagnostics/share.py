"""How much of a budget the audit takes."""

from samplers.diagnostics.scouting import least_for_scouting
from samplers.events.limit_state import has_limit_state
from samplers.methods.task import Task

_SHARE = 0.2
# An event's scouts need a fixed number of calls, and may take a large share of a small budget for them.
_EVENT_SHARE, _MOST_EVENT_SHARE = 0.1, 0.35


def audit_share(task: Task, whole: float) -> int:
    """Of `whole` evaluations, which may be infinitely many."""
    share = _SHARE * whole
    if has_limit_state(task.target.density, task.estimand.quantity):
        least = least_for_scouting(task.target.dim)
        share = min(max(least, _EVENT_SHARE * whole), _MOST_EVENT_SHARE * whole)
    return int(min(task.door.effort.audit, share))


def how_to_afford(task: Task, needed: int) -> str:
    """The setting that would give the audit so many evaluations."""
    each, budget = max(task.door.calls_per_point, 1), task.door.budget
    if budget is None:
        return f"audit.budget={_rounded_up(needed)}"
    whole = float(budget // each)
    if (
        needed > task.door.effort.audit or audit_share(task, whole) >= needed
    ):  # the user's own share
        return f"audit.budget={_rounded_up(needed * each)} budget={_rounded_up(budget + needed * each)}"
    while audit_share(task, whole) < needed:
        whole *= 1.1
    return f"budget={_rounded_up(int(1.05 * whole * each))}"


def _rounded_up(count: int) -> int:
    unit = 10 ** max(len(str(count)) - 2, 1)
    return -(-count // unit) * unit
