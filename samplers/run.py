"""One run from end to end: tune, prepare, draw and fold, audit, report."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from samplers.basics import settings
from samplers.basics.arrays import finite_or_none
from samplers.basics.blocks import Schedule, Seed
from samplers.basics.errors import Refusal
from samplers.basics.limits import MAX_DRAWS, MAX_REPLICATES
from samplers.basics.result import Result, Severity, remark
from samplers.diagnostics.verdict import Evidence, gather, judge
from samplers.distributions.base import Distribution
from samplers.fold import Fold, Listener, fold
from samplers.methods.accepting import BoundExceeded
from samplers.methods.base import Sampler, block_size
from samplers.methods.problem import Problem
from samplers.model.workers import Workers, steady_numerics
from samplers.replicates import summarize
from samplers.space.probe import Probe

_MOST_RESTARTS = 12  # a bound that fails so often is no bound


@dataclass(frozen=True)
class Plan:
    """How much to draw. `audit` is a budget of evaluations: None for the default, 0 for none."""

    n: int = 100_000
    seed: int = 0
    replicates: int = 1
    rtol: float | None = None
    audit: int | None = None

    @classmethod
    def read(cls, n: Any, seed: Any, replicates: Any, rtol: Any, audit: Any) -> "Plan":
        if audit is None or audit is True or settings.is_auto(audit):
            budget = None
        elif str(audit).lower() in ("false", "off", "no", "0"):
            budget = 0
        else:
            budget = settings.integer("audit.budget", audit, least=200, most=10**7)
        return cls(
            settings.integer("n", n, most=MAX_DRAWS),
            settings.integer("seed", seed, least=0, most=2**128),
            settings.integer("replicates", replicates, most=MAX_REPLICATES),
            None if rtol is None else settings.number("rtol", rtol, above=0, below=1),
            budget,
        )


@dataclass(frozen=True)
class Prepared:
    """A problem with its proposal tuned and its sampler ready, and what that cost."""

    problem: Problem
    sampler: Sampler
    evaluations: int
    density_evaluations: int
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """A result, with all that the plots need."""

    result: Result
    problem: Problem
    sampler: Sampler
    fold: Fold
    evidence: Evidence
    replicates: list[Result]

    @property
    def proposal(self) -> Distribution | None:
        """What was drawn from, if the method takes a proposal."""
        return self.problem.drawn if self.problem.proposal else None


def run(
    problem: Problem, plan: Plan, workers: Workers, listener: Listener | None = None
) -> Outcome:
    """The first replicate spreads its blocks over the workers, and the others spread themselves."""
    listener = listener or Listener()
    if plan.rtol and not problem.method.can_stop:
        raise Refusal(f"method={problem.method.name} needs all n draws at once. Set rtol=null.")
    if problem.method.own_n:
        if plan.replicates > 1:
            raise Refusal(f"method={problem.method.name} has one set of draws. Set replicates=1.")
        plan = replace(plan, n=problem.method.own_n)
    with steady_numerics():
        first = prepare(problem, plan, 0)
        sampler, folded, seconds = draw(first, plan, 0, workers, listener)
        evidence = gather(first.problem, sampler, folded, plan.audit)
        results = [_result(first, plan, sampler, folded, seconds, evidence)]
        tunes_afresh = problem.tuner and problem.tuner.uses_draws(problem)
        if tunes_afresh:  # the exact variance is that of the first proposal only
            shared = replace(evidence, reference=replace(evidence.reference, variance=None))
            repeat = partial(_repeat, problem, plan, shared)
        else:
            repeat = partial(_repeat, first, plan, evidence)
        for result in workers.map(repeat, range(1, plan.replicates)):
            results.append(result)
            listener.replicated(len(results), plan.replicates)
    result = replace(results[0], replicates=summarize(results) if len(results) > 1 else None)
    return Outcome(result, first.problem, sampler, folded, evidence, results)


def prepare(problem: Problem, plan: Plan, replicate: int) -> Prepared:
    started = time.perf_counter()
    probe = Probe(problem.target.weighed, problem.estimand.quantity)
    if problem.tuner:
        rng = Seed(plan.seed).child(replicate).child(1).rng()
        problem = replace(problem, proposal=problem.tuner.tune(problem, probe, plan.n, rng))
    sampler = problem.method.prepare(problem, probe, plan.n)
    seconds = time.perf_counter() - started
    return Prepared(problem, sampler, probe.evaluations, probe.density_evaluations, seconds)


def draw(
    prepared: Prepared, plan: Plan, replicate: int, workers: Workers, listener: Listener
) -> tuple[Sampler, Fold, float]:
    """Fold all the blocks. A candidate above the bound has them start again under a higher one."""
    started, problem, sampler = time.perf_counter(), prepared.problem, prepared.sampler
    for restarts in range(_MOST_RESTARTS):
        seed = Seed(plan.seed).child(replicate).child(0 if restarts == 0 else restarts + 1)
        size = block_size(problem, sampler, plan.n)
        schedule = Schedule(plan.n, seed, size, problem.method.sobol, may_stop=bool(plan.rtol))
        try:
            ready = sampler.for_run(schedule, workers)
            folded = fold(ready, problem.estimand, schedule, workers, plan.rtol, listener)
        except BoundExceeded as exceeded:
            sampler, last = exceeded.sampler, exceeded
        else:
            return ready, folded, time.perf_counter() - started
    raise Refusal(str(last))


def _repeat(start: Problem | Prepared, plan: Plan, evidence: Evidence, replicate: int) -> Result:
    prepared = start if isinstance(start, Prepared) else prepare(start, plan, replicate)
    return _result(
        prepared, plan, *draw(prepared, plan, replicate, Workers(), Listener()), evidence
    )


def _result(
    prepared: Prepared,
    plan: Plan,
    sampler: Sampler,
    folded: Fold,
    seconds: float,
    evidence: Evidence,
) -> Result:
    problem, summary, truth = prepared.problem, folded.summary, evidence.reference
    proposal = problem.proposal
    remarks = list(proposal.remarks if proposal else ())
    if plan.rtol and not folded.is_within(plan.rtol):
        message = f"The run reached n={plan.n:,} before rtol={plan.rtol:g} was met. Raise n."
        remarks.append(remark(Severity.reliable, "rtol_not_met", message))
    judgment = judge(problem, evidence, sampler, folded, *remarks)
    estimate = folded.estimate()
    error = finite_or_none(estimate.std_error)
    variance = None if error is None else finite_or_none(summary.n * np.float64(error) ** 2)
    if error and not variance:  # it underflows before the error does
        variance = None
    is_plain_sum = not problem.method.sobol and folded.kept.copies is None
    plain = truth.plain_variance
    if plain is None and problem.estimand.quantity.event and 0 < estimate.value < 1:
        plain = estimate.value * (1 - estimate.value)
    has_variance = all(
        f.code not in ("infinite_variance", "support_gap") for f in judgment.findings
    )
    return Result(
        problem=str(problem),
        estimate=finite_or_none(estimate.value),
        std_error=error,
        ci_low=finite_or_none(estimate.low),
        ci_high=finite_or_none(estimate.high),
        variance=variance,
        ess=summary.ess,
        n=summary.n,
        draws=summary.candidates,
        evaluations=prepared.evaluations + summary.evaluations,
        density_evaluations=prepared.density_evaluations + summary.density_evaluations,
        audit_evaluations=evidence.evaluations,
        seconds=prepared.seconds + seconds,
        acceptance_rate=summary.n / summary.candidates if sampler.rejects else None,
        log_bound=sampler.log_envelope if sampler.rejects else None,
        pareto_k=finite_or_none(judgment.pareto_k),
        reference=truth.value,
        exact_variance=truth.variance if is_plain_sum and has_variance else None,
        monte_carlo_variance=plain,
        verdict=judgment.verdict,
        findings=judgment.findings,
        proposal=proposal.settings if proposal else None,
    )
