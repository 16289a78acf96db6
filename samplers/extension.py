"""What a run does when it is given a larger budget: more draws of the same proposal, or a new fit.

The run is first replayed under its earlier budget, which costs no calls. Further draws then join the earlier
ones. A new fit gives those up, and only learns from them, so it must have much to gain.
"""

from collections.abc import Iterable
from dataclasses import replace

from samplers.core.result import Result
from samplers.methods.base import Sampler
from samplers.plan import Plan
from samplers.steps import Prepared

# The calls that are left, as a multiple of those that were made: after a flagged run, and after any.
_TO_MEND, _TO_IMPROVE = 0.5, 3.0


def begins_again(prepared: Prepared, sampler: Sampler, results: Iterable[Result]) -> bool:
    """Whether the rest of the budget is better spent on a new attempt."""
    problem, evaluator = prepared.problem, prepared.problem.evaluator
    is_flagged = any(each.verdict != "reliable" for each in results)
    must_mend = (is_flagged and problem.tuner) or not can_go_on(prepared, sampler)
    if must_mend or problem.tuner:
        return evaluator.calls_left >= (_TO_MEND if must_mend else _TO_IMPROVE) * evaluator.calls
    return False


def can_go_on(prepared: Prepared, sampler: Sampler) -> bool:
    """Only independent draws can simply be added to."""
    method = prepared.problem.method
    return method.can_stop and method.points == "random" and sampler.group_size() == 1


def for_more_draws(prepared: Prepared, sampler: Sampler, plan: Plan) -> Prepared:
    """A smaller error needs a closer audit. It gets no calls if it would take over half of them."""
    evaluator, strategy = prepared.problem.evaluator, prepared.strategy
    whole = evaluator.points_left + evaluator.calls // evaluator.calls_per_point
    audit = strategy.audit_share(whole) if plan.audit is None else strategy.shares.audit
    shares = replace(strategy.shares, audit=audit if 2 * audit <= evaluator.points_left else 0)
    return replace(prepared, sampler=sampler, strategy=replace(strategy, shares=shares))
