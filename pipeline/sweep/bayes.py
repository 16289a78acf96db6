"""Log Bayes factors between the models of a sweep that give the evidence of the same data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pipeline.sweep.row import Row
from samplers.core.rounding import with_error

_CLEAR = 3.0  # standard errors of a difference, for one model to be said to lead


@dataclass(frozen=True)
class Factor:
    """Of a run's model against the leading one. An unreliable run has none."""

    row: Row
    value: float | None
    error: float | None

    def __str__(self) -> str:
        return "" if self.value is None else with_error(self.value, self.error or None)


@dataclass(frozen=True)
class Comparison:
    """Each model's surest run, the leading model first. If there are none, `obstacle` says why."""

    data: str
    factors: list[Factor]
    obstacle: str | None = None

    @classmethod
    def of(cls, data: str, rows: list[Row]) -> "Comparison":
        rows = sorted(rows, key=lambda row: -(row.result.estimate or 0))
        used = [set(map(str.lower, row.record.observed)) for row in rows]
        if any(used) and not set.intersection(*used):
            return cls(data, [], "no column is used by them all")
        if len({row.record.observed_digest for row in rows} - {None}) > 1:
            return cls(data, [], "they do not observe the same values")
        if (leader := next((row for row in rows if row.rank), None)) is None:
            return cls(data, [], "none has a reliable run")
        others = [_against(leader, row) for row in rows if row is not leader]
        return cls(data, [Factor(leader, 0.0, 0.0), *others])

    @property
    def sentence(self) -> str:
        if self.obstacle:
            return f"The models of {self.data} get no Bayes factors, since {self.obstacle}."
        leader, *others = self.factors
        if flagged := [each.row.label for each in others if not each.row.rank]:
            return (
                f"No model of {self.data} can be said to lead until {flagged[0]} is reliable: an "
                "evidence that is missing mass is too low."
            )
        lead, error = -(others[0].value or 0), others[0].error or 0
        first, second, size = leader.row.label, others[0].row.label, with_error(lead, error)
        if lead < _CLEAR * error:
            return f"These runs cannot tell {first} from {second}: the log Bayes factor is {size}."
        return f"The evidence favors {first} over {second}, by a log Bayes factor of {size}."


def comparisons(problems: Iterable[list[Row]]) -> list[Comparison]:
    """`problems` has the runs of each."""
    by_data: dict[str, list[Row]] = {}
    for rows in problems:
        surest = min(rows, key=lambda row: (not row.rank, row.result.std_error or 0))
        if surest.record.evidence_of:
            by_data.setdefault(surest.record.evidence_of, []).append(surest)
    return [Comparison.of(data, rows) for data, rows in by_data.items() if len(rows) > 1]


def _against(leader: Row, row: Row) -> Factor:
    own, best = row.result, leader.result
    if own.verdict == "unreliable" or own.estimate is None or own.std_error is None:
        return Factor(row, None, None)
    return Factor(
        row, own.estimate - (best.estimate or 0), math.hypot(own.std_error, best.std_error or 0)
    )
