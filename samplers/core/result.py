"""What a run found: one immutable value, of which every report is a view."""

import dataclasses
import enum
from dataclasses import dataclass, field
from typing import Any

from samplers.core.errors import Refusal
from samplers.core.rounding import with_error
from samplers.core.table import Table, as_html, as_text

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
        Among several quantities it is the first one's, like the numbers. `estimates` has each.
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
    docs/results.md describes these and the other fields. A result prints as the command shows it. It also
    has `plot(name)`, `points`, `log_weights`, `estimates`, `summary` and `fitted`.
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

    @property
    def points(self) -> Any:
        """The draws that were kept, up to a million: shape `(n,)` in one dimension, or `(n, dim)`."""
        return self._known.plain().draws()[0]

    @property
    def log_weights(self) -> Any:
        """`log(f/g)` at each of `points`, not normalized. It is 0 for exact draws."""
        return self._known.plain().draws()[1]

    @property
    def estimates(self) -> Table:
        """A row for each quantity, by name: `estimate`, `std_error`, `ci_low`, `ci_high` and `verdict`."""
        return self._known.plain().estimates(self)

    @property
    def summary(self) -> Table | None:
        """A row for each coordinate, by name: `mean`, `sd`, `q05` and so on.

        None if the draws are aimed at an integrand, and so do not stand for the target.
        """
        return self._known.plain().summary()

    @property
    def fitted(self) -> Any:
        """The proposal that was drawn from, which `proposal=` takes again. None if there was none."""
        return self._known.fitted()

    def plot(self, name: str = "convergence") -> Any:
        """A Matplotlib figure.

        Parameters
        ----------
        name : str
            "convergence", "draws", "method", "reduction", "weights", "proposal", "tuning", "failure", or
            for several quantities "estimates". Not each applies to every run.
        """
        return self._known.plot(name)

    def to_arviz(self) -> Any:
        """Up to 4,000 equally weighted draws by name, as the `posterior` of an ArviZ object.

        It has `log_likelihood` too if the likelihood is pointwise, or the model is PyMC's or NumPyro's.
        """
        return self._known.equal_draws().to_arviz(vars(self))

    def __str__(self) -> str:
        return self._known.plain().text(self)

    def _repr_html_(self) -> str:
        return self._known.plain().html(self)

    def __getstate__(self) -> dict[str, Any]:
        """The user's functions may not be picklable, so a copy has no plots and no proposal."""
        return vars(self) | {"_details": self._known.plain()}

    @property
    def _known(self) -> "Details":
        return vars(self).get("_details") or Details()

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


class Details:
    """What a result holds beside its fields. This one holds nothing, as when it was made from a dict."""

    def plain(self) -> "Details":
        """The part that is plain data."""
        return self

    def draws(self) -> tuple[Any, Any]:
        raise _lacks("draws")

    def equal_draws(self) -> Any:
        raise Refusal(
            "This result holds no draws of its target. Draws that are aimed at an event or an "
            "integrand do not stand for it: estimate log_normalizer, or use method=self_normalized."
        )

    def estimates(self, result: Result) -> Table:
        return Table.of(estimate_rows({result.problem: result}))

    def summary(self) -> Table | None:
        return None

    def fitted(self) -> Any:
        raise _lacks("proposal")

    def plot(self, name: str) -> Any:
        raise _lacks("plots")

    def text(self, result: Result) -> str:
        return f"{result.problem}\n\n{as_text(_brief_lines(result), (0, 1))}"

    def html(self, result: Result) -> str:
        return as_html(
            [("problem", result.problem), *_brief_lines(result)], (0, 1), has_headings=False
        )


def with_details(result: Result, details: Details) -> Result:
    """A copy that holds them. They are no field, and are not compared."""
    copy = dataclasses.replace(result)
    vars(copy)["_details"] = details
    return copy


def estimate_rows(results: dict[str, Result]) -> list[dict[str, Any]]:
    """The rows of `estimates.csv`."""
    return [
        {"name": name}
        | {
            key: getattr(each, key)
            for key in ("estimate", "std_error", "ci_low", "ci_high", "verdict")
        }
        | {"findings": " ".join(finding.code for finding in each.findings)}
        for name, each in results.items()
    ]


def _brief_lines(result: Result) -> list[tuple[str, str]]:
    found = [("", f"{each.code}: {each.message}") for each in result.findings]
    return [
        ("estimate", with_error(result.estimate, result.std_error)),
        ("verdict", result.verdict),
        *found,
    ]


def _lacks(what: str) -> Refusal:
    return Refusal(
        f"This result holds no {what}: it was stored, or copied by pickle. Run it again."
    )


NUMBERS = tuple(
    each.name
    for each in dataclasses.fields(Result)
    if each.type in (int, float, int | None, float | None) and each.name != "format"
)
SCALARS = (*NUMBERS, "verdict")
