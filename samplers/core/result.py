"""What a run found: one immutable value, of which every report is a view."""

import dataclasses
import enum
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from samplers.core.errors import Refusal

FORMAT = 1


class Severity(enum.IntEnum):
    """A run's verdict is the name of its gravest finding."""

    reliable = 0  # a note: worth knowing, and no reason for doubt
    doubtful = 1
    unreliable = 2


@dataclass(frozen=True)
class Finding:
    """Something that a run found wrong with itself, or worth a note.

    Parameters
    ----------
    code : str
        A fixed name, such as "missed_mass". docs/verdicts.md lists them.
    message : str
        What is wrong, where, and what to try.
    """

    code: str
    message: str


Remark = tuple[Severity, Finding]


def remark(severity: Severity, code: str, message: str) -> Remark:
    return severity, Finding(code, message)


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a run found. A field that does not apply, or could not be computed, is None.

    Parameters
    ----------
    problem, method : str
        The estimand and the target in words, and the method that made the draws.
    estimate, std_error, ci_low, ci_high : float
        With a 95% interval, which holds only if the verdict is "reliable".
    verdict : {"reliable", "doubtful", "unreliable"}
        Whether to believe the interval.
    findings : tuple of Finding
        The reasons for the verdict, gravest first.
    variance, ess : float
        The variance of one draw, `n * std_error**2`, and the effective sample size of the weights.
    estimand_ess : float
        `sum(|t|)**2 / sum(t**2)` over the terms `t` of the estimate. It is `n` for the ideal proposal.
    work, work_error : float
        The squared standard error times the cost, and its own standard error. Less is better.
    n, draws : int
        The draws in the estimate, and the candidates that were made to get them.
    evaluations, audit_evaluations, model_calls : int
        The cost in points of the estimate and of its audit, and the calls of your own functions.

    Notes
    -----
    docs/results.md describes these and the other fields.
    """

    format: int = FORMAT
    problem: str
    method: str | None = None
    estimate: float | None
    std_error: float | None
    ci_low: float | None
    ci_high: float | None
    reliability_index: float | None = None
    variance: float | None
    ess: float
    estimand_ess: float | None = None
    work: float | None = None
    work_error: float | None = None
    n: int
    draws: int
    evaluations: int
    density_evaluations: int
    audit_evaluations: int
    model_calls: int | None = None
    failed_calls: int | None = None
    seconds: float
    acceptance_rate: float | None
    log_bound: float | None
    pareto_k: float | None
    reference: float | None
    exact_variance: float | None
    monte_carlo_variance: float | None
    verdict: str
    findings: tuple[Finding, ...]
    proposal: dict[str, Any] | None
    audit: dict[str, Any] | None = None
    replicates: dict[str, Any] | None = None
    mlflow_run_id: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        """The work follows from other fields, so a result that was stored without it has it too."""
        if self.work is None and self.std_error is not None and self.std_error < 1e140:
            object.__setattr__(self, "work", self.std_error * self.std_error * cost_of(self))

    def to_arviz(self) -> Any:
        """Up to 4,000 equally weighted draws by name, as the `posterior` of an ArviZ object."""
        if (source := vars(self).get("_draws")) is None:
            raise Refusal(
                "This result holds no draws of its target. Draws that are aimed at an event or an "
                "integrand do not stand for it: estimate log_normalizer, or use method=self_normalized."
            )
        return source().to_arviz(vars(self))

    def to_dict(self) -> dict[str, Any]:
        """The contents of `result.json`."""
        return dataclasses.asdict(self) | {"findings": list(map(dataclasses.asdict, self.findings))}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Result":
        """The inverse of `to_dict`.

        Parameters
        ----------
        data : dict
            The contents of `result.json`.
        """
        findings = tuple(Finding(**finding) for finding in data["findings"])
        return cls(**{**data, "findings": findings})


def cost_of(result: Result) -> int:
    """Every call of a model, the audit's too; or with none, the evaluations that made the estimate."""
    return result.model_calls or result.evaluations


def with_draws(result: Result, source: Callable[[], Any]) -> Result:
    """A copy whose `to_arviz` gets `EqualDraws` from `source`. They are no field, and are not compared."""
    copy = dataclasses.replace(result)
    vars(copy)["_draws"] = source
    return copy


NUMBERS = tuple(
    each.name
    for each in dataclasses.fields(Result)
    if each.type in (int, float, int | None, float | None) and each.name != "format"
)
SCALARS = (*NUMBERS, "verdict")
