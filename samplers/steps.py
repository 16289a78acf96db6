"""The steps of one attempt at a run: prepare a sampler, draw from it, and audit the draws."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from samplers.adaptive.budget import Budget
from samplers.adaptive.latent import LatentProblem
from samplers.core.blocks import Schedule, Seed, Slot
from samplers.core.errors import Refusal, Unsuited
from samplers.diagnostics.audit import audited
from samplers.diagnostics.report import AuditReport, Inspection
from samplers.estimands.controlled import Controlled
from samplers.methods.accepting import BoundExceeded
from samplers.methods.base import Sampler, block_size
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.streaming import Listener, reduce_blocks
from samplers.methods.task import weighted_method_for
from samplers.model.evaluator import OutOfBudget
from samplers.model.workers import Workers
from samplers.plan import Plan
from samplers.report import Cost
from samplers.strategy import Strategy, choose_strategy
from samplers.tuning.pilot import Pilot

_MOST_RESTARTS = 12  # a bound that fails so often is no bound
# Children of an attempt's seed. The first is for the draws, and those from 2 for draws under a higher bound.
_FIT_STREAM, _CONTROLS_STREAM, _AUDIT_STREAM = 1, 98, 99
_FOR_EACH_CONTROL, _MOST_FOR_SLOPES = 100, 10_000  # draws, on which their slopes are fitted


@dataclass(frozen=True)
class Prepared:
    """A problem with its proposal found and its sampler ready, and what that cost."""

    problem: Problem
    sampler: Sampler
    strategy: Strategy
    cost: Cost
    left: float  # evaluations, for the draws


def prepare(problem: Problem, plan: Plan, seed: Seed, budget: Budget) -> Prepared:
    """`budget` holds what earlier attempts at this replicate have spent, and counts this one too."""
    started, evaluator = time.perf_counter(), problem.evaluator
    strategy = choose_strategy(problem, plan, budget.spent)
    shares = strategy.shares
    evaluator.expect(plan.replicates * (shares.pilot + plan.n + shares.audit))
    evaluator.can_restart = strategy.fit is not None and not problem.method.needs_bound
    own = budget.part(shares.before_audit)
    latent = LatentProblem(
        problem.target.weighed, problem.estimand.quantity, own, evaluator.known_points()
    )
    try:
        problem.method.check_budget(problem, own)
        if strategy.fit:
            n = int(min(plan.n, shares.before_audit - shares.pilot))
            rng = seed.child(_FIT_STREAM).rng()
            pilot = Pilot(problem, latent.within(shares.pilot), n, rng, plan.rtol)
            problem = replace(problem, proposal=strategy.fit(pilot))
        sampler = problem.method.prepare(problem, latent, min(plan.n, latent.left))
    except Refusal as refusal:
        if problem.method.needs_bound and "method" not in str(refusal):
            refusal.args = (
                f"{refusal} Or use method={weighted_method_for(problem)}, which needs no bound.",
            )
        raise
    if problem.estimand.controls:
        problem, sampler = _controlled(problem, sampler, own, plan.n, seed.child(_CONTROLS_STREAM))
    elif problem.proposal and (control := problem.proposal.control):
        problem = replace(problem, estimand=Controlled.less(problem.estimand, control))
    cost = Cost(budget.spent, budget.spent_on_density, time.perf_counter() - started)
    return Prepared(problem, sampler, strategy, cost, shares.before_audit - own.spent)


def draw(
    prepared: Prepared, plan: Plan, seed: Seed, workers: Workers, listeners: Sequence[Listener]
) -> tuple[Sampler, list[Reduction | Refusal]]:
    """Reduce all the blocks. A candidate above the bound has them start again under a higher one."""
    problem, sampler, evaluator = prepared.problem, prepared.sampler, prepared.problem.evaluator
    for_audit, has_calls = prepared.strategy.shares.audit, evaluator.calls_per_point > 0
    is_paired = problem.method.points == "antithetic"
    for restarts in range(_MOST_RESTARTS):
        # The evaluator knows of calls that no search counted, such as those that tested batches.
        left = evaluator.points_left - for_audit if has_calls else prepared.left
        if (n := int(min(plan.n, left / sampler.evaluations_per_draw))) < min(plan.n, 2):
            raise OutOfBudget(f"budget={plan.budget} leaves nothing for the draws. Raise it.")
        evaluator.expect(
            (plan.replicates - evaluator.replicate) * n * sampler.evaluations_per_draw + for_audit
        )
        schedule = Schedule(
            n,
            seed.child(restarts + 1 if restarts else 0),
            block_size(problem, sampler, n),
            problem.method.sobol,
            bool(plan.rtol),
            is_paired,
            2 if is_paired else sampler.group_size(),
        )
        try:
            ready, most = sampler.for_run(schedule, workers), math.inf if has_calls else left
            return ready, reduce_blocks(
                ready, problem.estimands, schedule, workers, plan.rtol, listeners, most
            )
        except BoundExceeded as exceeded:
            sampler, last = exceeded.sampler, exceeded
    raise Unsuited(str(last))


def audit(
    prepared: Prepared,
    plan: Plan,
    seed: Seed,
    sampler: Sampler,
    reduction: Reduction,
    wants_reference: bool,
    index: int,
    evaluations: int,
) -> AuditReport:
    """Of the quantity at `index`, with at most so many evaluations."""
    problem, strategy = prepared.problem.of_row(index), prepared.strategy
    if strategy.audit is None:
        return AuditReport.not_audited("The densities could not be audited")
    if plan.audit == 0:
        return AuditReport.not_audited("The audit is off")
    budget = Budget(evaluations, problem.evaluator)
    latent, rng = (
        LatentProblem(problem.density, problem.estimand.quantity, budget),
        seed.child(_AUDIT_STREAM).rng(),
    )
    run = Inspection(problem, sampler, reduction, latent, rng, wants_reference)
    count = len(prepared.problem.estimands)
    return audited(run, strategy.audit(problem, evaluations), strategy.audit_share, count)


def _controlled(
    problem: Problem, sampler: Sampler, budget: Budget, n: int, seed: Seed
) -> tuple[Problem, Sampler]:
    """With the slopes of its control variates fitted, on draws that the estimate does not use."""
    affordable = int(budget.left / sampler.evaluations_per_draw)
    least = _FOR_EACH_CONTROL * len(problem.estimand.controls)
    size = max(min(max(min(n, affordable) // 40, least), _MOST_FOR_SLOPES, affordable // 4), 2)
    for _ in range(_MOST_RESTARTS):
        try:
            block = sampler.draw(Slot(0, 0, size, seed))
        except BoundExceeded as exceeded:
            sampler = exceeded.sampler
        else:
            budget.record(size + block.discarded_evaluations, block.density_evaluations)
            drawn = sampler.weighted_by
            covers = bool(drawn and drawn.support.covers(problem.density.support))
            fitted = [
                Controlled.fit(each, block.points, block.log_weights, covers)
                for each in problem.estimands
            ]
            return problem.with_estimands(fitted), sampler
    raise Unsuited("No bound holds for this proposal. Use method=self_normalized.")
