"""The steps of one attempt at a run: prepare a sampler, draw from it, and audit the draws."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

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
from samplers.model.model import Model
from samplers.model.reuse import lend
from samplers.model.workers import Workers
from samplers.plan import Plan
from samplers.report import Cost
from samplers.strategy import Strategy, choose_strategy
from samplers.tuning.pilot import BetterMethod, Pilot

_MOST_RESTARTS = 12  # a bound that fails so often is no bound
# Children of an attempt's seed. The first is for the draws, and those from 2 for draws under a higher bound.
_FIT_STREAM, _CONTROLS_STREAM, _AUDIT_STREAM = 1, 98, 99
_FOR_EACH_CONTROL, _MOST_FOR_SLOPES = 100, 10_000  # draws, on which their slopes are fitted

Reduced = Sequence[Reduction | Refusal]  # for each quantity
Audits = dict[int, AuditReport]  # by the index of the quantity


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
    if problem.tuner:  # with no fit, they would be of no use
        for calls in plan.reused[len(evaluator.loans) :]:
            evaluator.loans.append(lend(calls, cast(Model, evaluator.models[calls.setting])))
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
        rng = seed.child(_FIT_STREAM).rng()
        if strategy.fit:
            n = int(min(plan.n, shares.before_audit - shares.pilot))
            may_change = not problem.rows and problem.method.points == "random"
            pilot = Pilot(
                problem,
                latent.within(shares.pilot),
                n,
                rng,
                plan.rtol,
                shares.before_audit,
                may_change,
            )
            try:
                with evaluator.during("fit"):
                    problem = replace(problem, proposal=strategy.fit(pilot))
            except BetterMethod as better:
                problem = problem.by(better.method, better.reason)
                for_audit = choose_strategy(problem, plan, budget.spent).shares.audit
                shares = replace(shares, audit=min(shares.audit, for_audit))
                strategy = replace(strategy, shares=shares)
        n = min(plan.n, latent.left)
        sampler = problem.method.piloted(latent, n, rng).prepare(problem, latent, n)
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
    prepared: Prepared,
    plan: Plan,
    seed: Seed,
    workers: Workers,
    listeners: Sequence[Listener],
    earlier: Reduced = (),
) -> tuple[Sampler, list[Reduction | Refusal]]:
    """Reduce all the blocks, after any `earlier` ones.

    A candidate above the bound has them all start again under a higher one.
    """
    problem, sampler, evaluator = prepared.problem, prepared.sampler, prepared.problem.evaluator
    for_later, has_calls = prepared.strategy.shares.after_draws, evaluator.calls_per_point > 0
    is_paired = problem.method.points == "antithetic"
    for restarts in range(_MOST_RESTARTS):
        # The evaluator knows of calls that no search counted, such as those that tested batches.
        left = evaluator.points_left - for_later if has_calls else prepared.left
        # What a branching draw costs is known only roughly, so those go on until the budget is spent.
        affordable = left / sampler.evaluations_per_draw * (2 if sampler.is_branching else 1)
        done = max((own.summary.n for own in earlier if isinstance(own, Reduction)), default=0)
        if (n := int(min(plan.n - done, affordable))) < min(plan.n, 2):
            raise OutOfBudget(f"budget={plan.budget} leaves nothing for the draws. Raise it.")
        evaluator.expect(
            (plan.replicates - evaluator.replicate) * n * sampler.evaluations_per_draw + for_later
        )
        schedule = Schedule(
            n,
            seed.child(restarts + 1 if restarts else 0),
            block_size(problem, sampler, n),
            problem.method.sobol,
            bool(plan.rtol),
            is_paired,
            2 if is_paired else sampler.group_size(),
            done,
        )
        try:
            with evaluator.during("draws"):
                ready = sampler.for_run(schedule, workers)
                most = math.inf if has_calls and not sampler.is_branching else left
                return ready, reduce_blocks(
                    ready, problem.estimands, schedule, workers, plan.rtol, listeners, most, earlier
                )
        except BoundExceeded as exceeded:
            sampler, last, earlier = exceeded.sampler, exceeded, ()
    raise Unsuited(str(last))


def audit_all(
    prepared: Prepared,
    plan: Plan,
    seed: Seed,
    sampler: Sampler,
    reductions: dict[int, Reduction],
    reused: Audits,
    first: Audits,
) -> Audits:
    """Of each quantity that has none to be `reused`. Those of the `first` replicate give the references.

    Under a budget the model remembers its answers. So the rarest event goes first, and its exploration points
    serve the others for nothing.
    """
    problem, strategy, evaluator = prepared.problem, prepared.strategy, prepared.problem.evaluator
    if strategy.audit is None or plan.audit == 0:
        why = "The audit is off" if strategy.audit else "The densities could not be audited"
        return dict.fromkeys(reductions, AuditReport.not_audited(why))
    audits, left = {k: reused[k] for k in reductions if k in reused}, strategy.shares.audit
    waiting, explored = [k for k in reductions if k not in audits], None
    are_events = all(each.quantity.event for each in problem.estimands)
    reuses_points = are_events and evaluator.remembers
    if reuses_points:
        waiting.sort(key=lambda k: reductions[k].estimate().value)
    for done, k in enumerate(waiting):
        # Each has a part of what those before it have left: half, if the rest will reuse its points.
        share = left // min(len(waiting) - done, 2 if reuses_points else len(waiting))
        own = problem.of_row(k)
        latent = LatentProblem(own.density, own.estimand.quantity, Budget(share, own.evaluator))
        rng = seed.child(_AUDIT_STREAM).rng()
        run = Inspection(
            own, sampler.of_row(k), reductions[k], latent, rng, k not in first, explored
        )
        found = audited(
            run, strategy.audit(own, share), strategy.audit_share, len(problem.estimands)
        )
        audits[k] = replace(found, reference=first[k].reference) if k in first else found
        left -= found.evaluations
        explored = found.explored if reuses_points and explored is None else explored
    return dict(sorted(audits.items()))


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
