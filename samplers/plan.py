"""How much a run draws, and how it divides its budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from samplers.core import settings
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_DRAWS, MAX_REPLICATES
from samplers.methods.problem import Problem
from samplers.model.reuse import EarlierCalls
from samplers.pointwise import calls_for_pointwise

_LEAST_DRAWS = 2  # for a standard error


@dataclass(frozen=True)
class Plan:
    """`audit` is a number of evaluations: None for the default, 0 for none."""

    n: int = 100_000
    seed: int = 0
    replicates: int = 1
    rtol: float | None = None
    audit: int | None = None
    budget: int | None = None
    earlier_budgets: tuple[int, ...] = ()  # smaller ones, with which the same run began
    retries: int = 0
    timeout: float | None = None
    reused: tuple[EarlierCalls, ...] = ()

    @classmethod
    def read(
        cls, n: Any, seed: Any, replicates: Any, rtol: Any, audit: Any, budget: Any = None
    ) -> "Plan":
        if audit is None or audit is True or settings.is_auto(audit):
            for_audit = None
        elif str(audit).lower() in ("false", "off", "no", "0"):
            for_audit = 0
        else:
            for_audit = settings.integer("audit.budget", audit, least=20, most=10**7)
        return cls(
            settings.integer("n", n, most=MAX_DRAWS),
            settings.integer("seed", seed, least=0, most=2**128),
            settings.integer("replicates", replicates, most=MAX_REPLICATES),
            None if rtol is None else settings.number("rtol", rtol, above=0, below=1),
            for_audit,
            None if budget is None else settings.integer("budget", budget, most=MAX_DRAWS),
        )


@dataclass(frozen=True)
class Shares:
    """In points, each of which is a call of every function. The draws get what the others leave."""

    whole: float
    audit: int
    pilot: int
    pointwise: int = 0

    @classmethod
    def of(
        cls,
        problem: Problem,
        plan: Plan,
        spent: int,
        audit_share: Callable[[float], int],
        pilot_share: Callable[[float], int],
    ) -> "Shares":
        """Where the user set no share, the two functions give one of so many evaluations.

        Refuses a budget that leaves nothing for the draws.
        """
        evaluator, tuner = problem.evaluator, problem.tuner
        whole = (
            evaluator.points_left
            if evaluator.calls_per_point
            else (plan.budget or math.inf) - spent
        )
        each = max(evaluator.calls_per_point, 1) if plan.budget else 1
        audit = 0 if problem.target.weighed is None else plan.audit
        if audit is None:
            audit = audit_share(whole) * each
        given = tuner.pilot if tuner and tuner.pilot else None
        shares = {"audit.budget": plan.audit and audit, "proposal.pilot": given}
        audit, pilot = audit // each, (given or 0) // each
        pointwise = calls_for_pointwise(problem, whole)
        if whole - audit - pilot - pointwise < _LEAST_DRAWS:
            taken = " and ".join(f"{key}={value}" for key, value in shares.items() if value)
            raise Refusal(
                f"budget={plan.budget} leaves nothing for the draws"
                + (f" after {taken}. Lower that, or raise budget." if taken else ". Raise it.")
            )
        if tuner and not given:
            pilot = pilot_share(whole - audit - pointwise)
        return cls(whole, audit, pilot, pointwise)

    @property
    def after_draws(self) -> int:
        return self.audit + self.pointwise

    @property
    def before_audit(self) -> float:
        return self.whole - self.after_draws
