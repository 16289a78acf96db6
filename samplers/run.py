"""One run from end to end: tune, prepare, draw and fold, audit, report."""

import contextlib
import math
import time
from dataclasses import dataclass, replace
from functools import partial

from samplers.adaptive.latent import LatentProblem
from samplers.core.blocks import Schedule, Seed, Slot
from samplers.core.errors import Refusal, Unsuited
from samplers.core.result import Result
from samplers.diagnostics.gather import gather
from samplers.diagnostics.report import AuditReport
from samplers.distributions.base import Distribution
from samplers.estimands.controlled import Controlled
from samplers.fallback import HitCounter, TooRare, require_even_terms
from samplers.methods.accepting import BoundExceeded
from samplers.methods.base import Sampler, block_size
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.streaming import Listener, reduce_blocks
from samplers.methods.task import weighted_method_for
from samplers.model.batching import BatchesDiffer
from samplers.model.evaluator import Evaluator, Ledger, OutOfBudget
from samplers.model.workers import Workers, steady_numerics
from samplers.plan import Plan, Shares
from samplers.replicates import with_replicates
from samplers.report import Cost, report

_MOST_RESTARTS = 12  # a bound that fails so often is no bound
_CONTROLS_STREAM, _AUDIT_STREAM = 98, 99  # of a seed, past those of the fit and the draws
_FOR_EACH_CONTROL, _MOST_TRIED = 100, 10_000  # draws, on which their slopes are fitted
_FIRST_TRIES = 4  # if so many replicates are all refused, the fault is not one of chance


@dataclass(frozen=True)
class Prepared:
    """A problem with its proposal tuned and its sampler ready, and what that cost."""

    problem: Problem
    sampler: Sampler
    shares: Shares
    cost: Cost


@dataclass(frozen=True)
class Outcome:
    """A result, with all that the plots need."""

    result: Result
    prepared: Prepared
    sampler: Sampler
    reduction: Reduction
    audit_report: AuditReport
    by_number: dict[int, Result]  # the replicates; a refused one is missing

    @property
    def replicates(self) -> list[Result]:
        return list(self.by_number.values())

    @property
    def problem(self) -> Problem:
        return self.prepared.problem

    @property
    def proposal(self) -> Distribution | None:
        """What was drawn from, if the method takes a proposal."""
        return self.problem.drawn if self.problem.proposal else None


def run(
    problem: Problem,
    plan: Plan,
    workers: Workers,
    listener: Listener | None = None,
    ledger: Ledger | None = None,
) -> Outcome:
    """The first replicate spreads its blocks over the workers, and the others spread themselves.

    Where there is a Python function to call, the workers make its calls instead.
    """
    listener, plan = listener or Listener(), _checked(problem, plan)
    evaluator = Evaluator(plan.budget, ledger, listener)
    problem = problem.through(evaluator)
    workers = evaluator.share(workers)
    with steady_numerics():
        first, refusals = _first(problem, plan, workers, listener)
        results = dict(first.by_number)
        later = range(len(refusals) + 1, plan.replicates)
        repeat = partial(
            _repeat,
            first.problem.by(first.problem.method, None) if problem.fallback else problem,
            plan,
            first.prepared,
            first.audit_report,
        )
        for number, found in zip(later, workers.map(repeat, later), strict=True):
            if isinstance(found, Refusal):
                refusals.append(found)
            else:
                results[number] = found
            listener.replicated(number + 1, plan.replicates)
    evaluator.close()
    if plan.replicates == 1:
        return first
    result = with_replicates(list(results.values()), refusals, evaluator.earlier + evaluator.calls)
    return replace(first, result=result, by_number=results)


def sample_exactly(problem: Problem, plan: Plan, listener: Listener) -> None:
    """Hand the listener the draws, and do no more."""
    problem = problem.through(Evaluator(observer=listener))
    while True:
        with contextlib.suppress(BatchesDiffer):
            draw(prepare(problem, plan, 0), plan, 0, Workers(), listener)
            return


def prepare(problem: Problem, plan: Plan, replicate: int) -> Prepared:
    started, shares = time.perf_counter(), Shares.of(problem, plan)
    problem.evaluator.expect(plan.replicates * (shares.pilot + plan.n + shares.audit))
    quantity = problem.estimand.quantity
    latent = LatentProblem(problem.target.weighed, quantity, problem.evaluator, shares.before_audit)
    try:
        if tuner := problem.tuner:
            rng = Seed(plan.seed).child(replicate).child(1).rng()
            n = int(min(plan.n, shares.before_audit - shares.pilot))
            problem = replace(problem, proposal=tuner.tune(problem, latent, shares.pilot, n, rng))
        sampler = problem.method.prepare(problem, latent, min(plan.n, latent.left))
    except Refusal as refusal:
        if problem.method.needs_bound and "method" not in str(refusal):
            refusal.args = (
                f"{refusal} Or use method={weighted_method_for(problem)}, which needs no bound.",
            )
        raise
    if problem.estimand.controls:
        seed = Seed(plan.seed).child(replicate).child(_CONTROLS_STREAM)
        problem, sampler = _controlled(problem, sampler, latent, plan.n, seed)
    elif problem.proposal and (control := problem.proposal.control):
        problem = replace(problem, estimand=Controlled.less(problem.estimand, control))
    cost = Cost(latent.evaluations, latent.density_evaluations, time.perf_counter() - started)
    return Prepared(problem, sampler, shares, cost)


def _controlled(
    problem: Problem, sampler: Sampler, latent: LatentProblem, n: int, seed: Seed
) -> tuple[Problem, Sampler]:
    """With the slopes of its control variates fitted, on draws that the estimate does not use."""
    affordable = int(latent.left / sampler.evaluations_per_draw)
    least = _FOR_EACH_CONTROL * len(problem.estimand.controls)
    size = max(min(max(min(n, affordable) // 40, least), _MOST_TRIED, affordable // 4), 2)
    for _ in range(_MOST_RESTARTS):
        try:
            block = sampler.draw(Slot(0, 0, size, seed))
        except BoundExceeded as exceeded:
            sampler = exceeded.sampler
        else:
            latent.evaluations += size + block.discarded_evaluations
            latent.density_evaluations += block.density_evaluations
            drawn = sampler.weighted_by
            covers = bool(drawn and drawn.support.covers(problem.density.support))
            estimand = Controlled.fit(problem.estimand, block.points, block.log_weights, covers)
            return replace(problem, estimand=estimand), sampler
    raise Unsuited("No bound holds for this proposal. Use method=self_normalized.")


def draw(
    prepared: Prepared, plan: Plan, replicate: int, workers: Workers, listener: Listener
) -> tuple[Sampler, Reduction, float]:
    """Fold all the blocks. A candidate above the bound has them start again under a higher one."""
    started, problem, sampler = time.perf_counter(), prepared.problem, prepared.sampler
    evaluator, shares = problem.evaluator, prepared.shares
    for restarts in range(_MOST_RESTARTS):
        left = shares.before_audit - prepared.cost.evaluations
        if evaluator.calls_per_point:  # it knows better than a probe what has been spent
            left = evaluator.points_left - shares.audit
        if (n := int(min(plan.n, left / sampler.evaluations_per_draw))) < min(plan.n, 2):
            raise OutOfBudget(f"budget={plan.budget} leaves nothing for the draws. Raise it.")
        evaluator.expect(
            (plan.replicates - replicate) * n * sampler.evaluations_per_draw + shares.audit
        )
        seed = Seed(plan.seed).child(replicate).child(0 if restarts == 0 else restarts + 1)
        size = block_size(problem, sampler, n)
        is_paired = problem.method.points == "antithetic"
        group = 2 if is_paired else sampler.group_size()
        schedule = Schedule(n, seed, size, problem.method.sobol, bool(plan.rtol), is_paired, group)
        try:
            ready = sampler.for_run(schedule, workers)
            most = math.inf if evaluator.calls_per_point else left
            reduction = reduce_blocks(
                ready, problem.estimand, schedule, workers, plan.rtol, listener, most
            )
        except BoundExceeded as exceeded:
            sampler, last = exceeded.sampler, exceeded
        else:
            return ready, reduction, time.perf_counter() - started
    raise Unsuited(str(last))


def _checked(problem: Problem, plan: Plan) -> Plan:
    method = problem.method
    if plan.rtol and not method.can_stop:
        raise Refusal(f"method={method.name} needs all n draws at once. Set rtol=null.")
    if method.own_n and plan.replicates > 1:
        raise Refusal(f"method={method.name} has one set of draws. Set replicates=1.")
    return replace(plan, n=method.own_n or plan.n)


def _first(
    problem: Problem, plan: Plan, workers: Workers, listener: Listener
) -> tuple[Outcome, list[Refusal]]:
    """The first replicate that gives a result, and the refusals of those before it."""
    refusals: list[Refusal] = []
    for replicate in range(min(plan.replicates, _FIRST_TRIES)):
        try:
            return _by_a_method_that_serves(problem, plan, replicate, workers, listener), refusals
        except Refusal as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _by_a_method_that_serves(
    problem: Problem, plan: Plan, replicate: int, workers: Workers, listener: Listener
) -> Outcome:
    if problem.fallback is None:
        return _once(problem, plan, replicate, workers, listener)
    try:
        counter = HitCounter(listener, problem.estimand, plan.budget is not None)
        return _once(problem, plan, replicate, workers, counter)
    except Unsuited as obstacle:
        is_rare, reason = isinstance(obstacle, TooRare), str(obstacle).split(". ")[0].rstrip(".")
    try:
        weighted = problem.by(problem.fallback, reason[0].lower() + reason[1:])
        return _once(weighted, plan, replicate, workers, listener)
    except Refusal:
        if not is_rare:
            raise
    return _once(problem.by(problem.method, None), plan, replicate, workers, listener)


def _repeat(
    problem: Problem, plan: Plan, first: Prepared, audit_report: AuditReport, replicate: int
) -> Result | Refusal:
    """What owes nothing to the seed is taken from the first replicate."""
    is_fresh = bool(problem.tuner and problem.tuner.uses_draws(problem))
    if is_fresh:  # the exact variance is that of the first proposal only
        audit_report = replace(
            audit_report, reference=replace(audit_report.reference, variance=None)
        )
    try:
        prepared = None if is_fresh else first
        return _once(problem, plan, replicate, Workers(), Listener(), prepared, audit_report).result
    except Refusal as refusal:
        return refusal


def _audited(
    prepared: Prepared,
    plan: Plan,
    replicate: int,
    sampler: Sampler,
    reduction: Reduction,
    first: AuditReport | None,
    is_fresh: bool,
) -> AuditReport:
    """A quadrature serves every replicate, and so does any audit of one and the same proposal."""
    is_whole = first and first.sample and first.sample.errors is not None
    if first and (not is_fresh or (is_whole and not prepared.problem.estimand.controls)):
        return first
    budget = None if plan.audit == 0 else prepared.shares.audit
    rng = Seed(plan.seed).child(replicate).child(_AUDIT_STREAM).rng()
    found = gather(prepared.problem, sampler, reduction, budget, rng, with_reference=first is None)
    return replace(found, reference=first.reference) if first else found


def _once(
    problem: Problem,
    plan: Plan,
    replicate: int,
    workers: Workers,
    listener: Listener,
    shared: Prepared | None = None,
    audit_report: AuditReport | None = None,
) -> Outcome:
    """One replicate. It begins again, with what is left of its budget, if batches prove unsound."""
    if replicate:
        problem.evaluator.reset()
    while True:
        try:
            prepared = shared or prepare(problem, plan, replicate)
            sampler, reduction, seconds = draw(prepared, plan, replicate, workers, listener)
            if problem.fallback and plan.budget is None:
                require_even_terms(reduction)
            found = _audited(
                prepared, plan, replicate, sampler, reduction, audit_report, shared is None
            )
        except BatchesDiffer:
            shared = None
        else:
            cost = replace(prepared.cost, seconds=prepared.cost.seconds + seconds)
            result = report(prepared.problem, plan, sampler, reduction, found, cost)
            return Outcome(result, prepared, sampler, reduction, found, {replicate: result})
