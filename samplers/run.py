"""One run from end to end: its replicates, and the attempts that each may take."""

import contextlib
import time
from dataclasses import dataclass, field, replace
from functools import partial

from samplers.adaptive.budget import Budget
from samplers.core.blocks import Seed
from samplers.core.errors import Refusal, Unsuited
from samplers.core.result import Result
from samplers.core.to_arviz import EqualDraws
from samplers.diagnostics.report import AuditReport
from samplers.distributions.base import Distribution
from samplers.estimands.outputs import VectorAnswer
from samplers.extension import begins_again, can_go_on, for_more_draws
from samplers.fallback import HitCounter, TooRare, require_even_terms
from samplers.methods.base import Sampler
from samplers.methods.problem import Problem
from samplers.methods.reduction.state import Reduction
from samplers.methods.reduction.streaming import Listener
from samplers.model.evaluator import Evaluator, OutOfBudget, Restart
from samplers.model.ledger import Ledger
from samplers.model.workers import Workers, steady_numerics
from samplers.plan import Plan
from samplers.pointwise import pointwise_draws
from samplers.replicates import with_replicates
from samplers.report import report, rows_of
from samplers.steps import Audits, Prepared, Reduced, audit_all, draw, prepare

_FIRST_TRIES = 4  # if so many replicates are all refused, the fault is not one of chance
# The children of a seed that a retry takes, and the draws of a larger budget. The steps take lower ones.
_LATER_ATTEMPT, _MORE_DRAWS = 100, 101


@dataclass(frozen=True)
class Outcome:
    """A result, with all that the plots need."""

    result: Result
    prepared: Prepared
    sampler: Sampler
    reduction: Reduction
    audit_report: AuditReport
    by_number: dict[int, Result]  # the replicates; a refused one is missing
    # If there are several quantities, the result of each by name. `reduction` and `audit_report` are
    # then those of the first that has a value.
    rows: dict[str, Result] = field(default_factory=dict)
    audit_reports: Audits = field(default_factory=dict)
    reduced: Reduced = ()
    pointwise: EqualDraws | None = None  # with the log likelihood of each observation

    @property
    def results(self) -> list[Result]:
        """Of each quantity."""
        return list(self.rows.values()) or [self.result]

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
    evaluator = Evaluator(plan.budget, ledger, listener, plan.retries, plan.timeout)
    problem = problem.through(evaluator)
    workers = evaluator.share(workers)
    with steady_numerics(), evaluator.watched():
        problem, first, refusals = _first(problem, plan, workers, listener)
        results, later = dict(first.by_number), range(len(refusals) + 1, plan.replicates)
        settled = problem.by(first.problem.method, first.problem.reason)
        repeat = partial(_repeat, settled, plan, first.prepared, first.audit_reports)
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
    problem, seed = problem.through(Evaluator(observer=listener)), Seed(plan.seed).child(0)
    while True:
        with contextlib.suppress(Restart):
            prepared = prepare(problem, plan, seed, Budget(evaluator=problem.evaluator))
            draw(prepared, plan, seed, Workers(), [listener])
            return


class _Replicate:
    """One replicate, whose attempts share its budget."""

    def __init__(
        self, problem: Problem, plan: Plan, number: int, workers: Workers, listener: Listener
    ) -> None:
        problem.evaluator.begin(number)
        self.problem, self.plan, self.number = problem, plan, number
        self.workers, self.listener = workers, listener
        self.seed, self.budget = Seed(plan.seed).child(number), Budget(evaluator=problem.evaluator)

    def run_on_each_budget(self) -> Outcome:
        """A run that was given a larger budget goes through its earlier ones first."""
        evaluator, whole, outcome = self.problem.evaluator, self.plan, None
        for index, budget in enumerate([*whole.earlier_budgets, whole.budget]):
            # Once it has left the earlier attempt's path, the evaluator is on the last budget.
            if index and budget != whole.budget and evaluator.budget == whole.budget:
                continue
            self.plan, evaluator.budget = replace(whole, budget=budget), budget
            if outcome and not begins_again(outcome.prepared, outcome.sampler, outcome.results):
                with contextlib.suppress(Restart):
                    outcome = self._with_more_draws(outcome)
                    continue
            if index:
                self.seed = self.seed.child(_LATER_ATTEMPT)
                self.budget.record(outcome.reduction.summary.evaluations if outcome else 0, 0)
            try:
                outcome = self.run_with_fallback()
            except Refusal:
                if evaluator.budget == whole.budget:
                    raise
                outcome = None
        assert outcome is not None
        return outcome

    def _with_more_draws(self, outcome: Outcome) -> Outcome:
        if not can_go_on(outcome.prepared, outcome.sampler):
            return outcome
        prepared = for_more_draws(outcome.prepared, outcome.sampler, self.plan)
        audits = {} if prepared.strategy.shares.audit else outcome.audit_reports
        self.seed = self.seed.child(_MORE_DRAWS)
        try:
            return self._finished(prepared, self._listeners(), audits, True, outcome.reduced)
        except OutOfBudget:
            return outcome

    def _listeners(self) -> list[Listener]:
        return [self.listener, *(Listener() for _ in self.problem.estimands[1:])]

    def run_with_fallback(self) -> Outcome:
        """With no method named, exact draws give way to weighted ones where they cannot serve."""
        problem, plan = self.problem, self.plan
        listeners = self._listeners()
        if problem.fallback is None:
            return self.run(problem, listeners)
        counter, *others = (
            HitCounter(own, estimand, plan.budget is not None)
            for own, estimand in zip(listeners, problem.estimands, strict=True)
        )
        try:
            return self.run(problem, [counter, *others])
        except Unsuited as unsuited:
            obstacle = unsuited
        self.budget.record(counter.done, 0)
        if counter.done:  # whose points may inform the fit, and so must not be drawn again
            self.seed = self.seed.child(_LATER_ATTEMPT)
        try:
            return self.run(problem.by(problem.fallback, obstacle.cause), listeners)
        except Refusal:
            if not isinstance(obstacle, TooRare):
                raise
        # No fit can find the event either, and exact draws at least bound its probability.
        return self.run(problem.by(problem.method, None), listeners)

    def run(
        self,
        problem: Problem,
        listeners: list[Listener],
        shared: Prepared | None = None,
        first: Audits | None = None,
    ) -> Outcome:
        """It begins again, with what is left of its budget, whenever the evaluator asks for that.

        `shared` and `first` are what a later replicate may take from the first.
        """
        while True:
            try:
                prepared = shared or prepare(problem, self.plan, self.seed, self.budget)
                return self._finished(
                    prepared, listeners, first or {}, is_shared=shared is not None
                )
            except Restart:
                shared = None
                if len(problem.evaluator.known_points()):
                    self.seed = self.seed.child(_LATER_ATTEMPT)

    def _finished(
        self,
        prepared: Prepared,
        listeners: list[Listener],
        first: Audits,
        is_shared: bool,
        before: Reduced = (),
    ) -> Outcome:
        problem, plan, started = prepared.problem, self.plan, time.perf_counter()
        sampler, reduced = draw(prepared, plan, self.seed, self.workers, listeners, before)
        cost = replace(prepared.cost, seconds=prepared.cost.seconds + time.perf_counter() - started)
        reductions = {k: each for k, each in enumerate(reduced) if isinstance(each, Reduction)}
        for reduction in reductions.values() if problem.fallback and plan.budget is None else ():
            require_even_terms(reduction)
        earlier = {
            k: each for k, each in first.items() if is_shared or _serves_again(each, problem)
        }
        audits = audit_all(prepared, plan, self.seed, sampler, reductions, earlier, first)
        pointwise = None if self.number else pointwise_draws(problem, reductions[min(reductions)])
        problem.evaluator.test_last_failures()
        results = {
            k: report(problem.of_row(k), plan, sampler.of_row(k), reductions[k], audits[k], cost)
            for k in audits
        }
        rows = rows_of(problem, results, reduced)
        result, chief = next(iter(rows.values()), results.get(0)), min(results)
        assert result is not None
        return Outcome(
            result,
            prepared,
            sampler,
            reductions[chief],
            audits[chief],
            {self.number: result},
            rows,
            audits,
            reduced,
            pointwise,
        )


def _serves_again(earlier: AuditReport, problem: Problem) -> bool:
    """A quadrature serves every replicate, as any audit does for one and the same proposal."""
    return bool(
        earlier.sample and earlier.sample.errors is not None and not problem.estimand.controls
    )


def _checked(problem: Problem, plan: Plan) -> Plan:
    method = problem.method
    if plan.rtol and not method.can_stop:
        raise Refusal(f"method={method.name} needs all n draws at once. Set rtol=null.")
    if method.own_n and plan.replicates > 1:
        raise Refusal(f"method={method.name} has one set of draws. Set replicates=1.")
    return replace(plan, n=method.own_n or plan.n)


def _first(
    problem: Problem, plan: Plan, workers: Workers, listener: Listener
) -> tuple[Problem, Outcome, list[Refusal]]:
    """The problem as it turned out, the first replicate that gives a result, and the refusals before it."""
    refusals: list[Refusal] = []
    for number in range(min(plan.replicates, _FIRST_TRIES)):
        replicate = _Replicate(problem, plan, number, workers, listener)
        try:
            try:
                return problem, replicate.run_on_each_budget(), refusals
            except VectorAnswer as answer:
                replicate.plan = plan
                problem = replicate.problem = problem.widened(answer.outputs)
                return problem, replicate.run_on_each_budget(), refusals
        except Refusal as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _repeat(
    problem: Problem, plan: Plan, prepared: Prepared, first: Audits, number: int
) -> Result | Refusal:
    """What owes nothing to the seed is taken from the first replicate."""
    is_fresh = bool(problem.tuner and problem.tuner.uses_draws(problem))
    if is_fresh:  # the exact variance is that of the first proposal only
        first = {
            k: replace(each, reference=replace(each.reference, variance=None))
            for k, each in first.items()
        }
    shared = (
        None if is_fresh else replace(prepared, problem=replace(prepared.problem, fallback=None))
    )
    try:
        replicate = _Replicate(problem, plan, number, Workers(), Listener())
        return replicate.run(problem, [Listener() for _ in problem.estimands], shared, first).result
    except Refusal as refusal:
        return refusal
