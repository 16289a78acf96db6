"""Ranks a sweep's runs by work: the squared standard error times the cost."""

import itertools
import math
import os
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pipeline.runs.folder import Record
from pipeline.runs.work import cost_of
from pipeline.sweep.bayes import comparisons
from pipeline.sweep.row import Row
from samplers.core.result import SCALARS
from samplers.views.rounding import brief, with_error

_FALSE_ALARM = 0.002  # the chance that sound runs of one problem are said to disagree


class Leaderboard:
    """`problems` holds the rows of each target and estimand, best first. Only those compete."""

    def __init__(self, records: list[Record]) -> None:
        given = [dict(word.partition("=")[::2] for word in each.overrides) for each in records]
        keys = list(dict.fromkeys(key for each in given for key in each))
        self.keys = [key for key in keys if len({each.get(key) for each in given}) > 1] or keys
        rows = [
            Row(record, {key: each[key] for key in self.keys if key in each})
            for record, each in zip(records, given, strict=True)
        ]
        self.unfinished = [row for row in rows if row.record.result is None]
        self.problems: dict[str, list[Row]] = {}
        finished, models = [row for row in rows if row.record.result], defaultdict(set)
        for row in finished:
            models[row.result.problem].add(_code_of(row.record))
        for row in finished:  # a problem names a file without its folder
            is_shared = len(models[row.result.problem]) > 1
            row.problem = row.result.problem + f", from {_code_of(row.record)}" * is_shared
            self.problems.setdefault(row.problem, []).append(row)
        for own in self.problems.values():
            _rank(own)
        self.comparisons = comparisons(self.problems.values())
        self.factors = {f.row.record.uid: f for each in self.comparisons for f in each.factors}

    @property
    def finished(self) -> list[Row]:
        return [row for own in self.problems.values() for row in own]

    def table(self) -> list[dict[str, Any]]:
        """The rows of `leaderboard.csv`."""
        table = []
        for row in (*self.finished, *self.unfinished):
            record, result = row.record, row.record.result
            own: dict[str, Any] = {
                "rank": row.rank,
                "overrides": row.label,
                "status": record.status,
            }
            own |= {
                key: result and getattr(row, key) for key in ("work", "work_in_seconds", "gain")
            }
            own |= {key: result and getattr(result, key) for key in (*SCALARS, "problem")}
            codes = result and " ".join(finding.code for finding in result.findings)
            own |= {"findings": codes, "reason": record.message, "job": record.number}
            if self.factors:
                factor = self.factors.get(record.uid)
                own["log_bayes_factor"] = factor and factor.value
                own["log_bayes_factor_error"] = factor and factor.error
            table.append(own)
        return table

    def disagreements(self) -> Iterator[str]:
        """For each problem, the pair of estimates that differ most, if chance cannot explain it."""
        for own in self.problems.values():
            rows = [
                row
                for row in own
                if row.result.std_error is not None and row.result.estimate is not None
            ]
            if not (pairs := list(itertools.combinations(rows[:300], 2))):
                continue
            a, b = max(pairs, key=lambda pair: _apart(*pair))
            if _apart(a, b) > statistics.NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / len(pairs)):
                shown = [
                    f"{row.label} gives {with_error(row.result.estimate, row.result.std_error)}"
                    for row in (a, b)
                ]
                yield f"Two estimates disagree beyond their errors: {shown[0]}, and {shown[1]}."

    def winners(self, *extra: str) -> Iterator[tuple[str, str | None]]:
        """For each problem, a sentence and the command that runs its winner again."""
        yield from ((each.sentence, None) for each in self.comparisons)
        for problem, (best, *others) in self.problems.items():
            if best.record.evidence_of and len(self.problems) > 1 and not others:  # it has no rival
                continue
            where = f" for {problem}" if len(self.problems) > 1 else ""
            if best.rank is None:
                is_tried = any(
                    row.record.choices.get("proposal") == "auto" for row in (best, *others)
                )
                advice = "See their findings" if is_tried else "Try proposal=auto"
                yield f"No run{where} is reliable, so none wins. {advice}.", None
                continue
            lead = ", the only reliable run"
            if others and others[0].rank:
                ratio = (others[0].work or 0) / best.work if best.work else math.inf
                lead = f", with {brief(ratio, 2)} times less work than the next"
                lead = ", though the next is about as good" if ratio < 1.05 else lead
                lead = ", with no error at all" if ratio == math.inf else lead
            lead = (
                ", by chance alone: the runs differ only in their seed"
                if self.keys == ["seed"]
                else lead
            )
            yield f"The winner{where} is {best.label}{lead}.", best.record.command(*extra)

    def over_seeds(self, rows: list[Row]) -> list[dict[str, Any]]:
        """A summary of each set of runs that differ only in their seed."""
        sets: dict[str, list[Row]] = {}
        for row in rows if "seed" in self.keys else ():
            if row.result.estimate is not None and row.work is not None:
                rest = " ".join(
                    f"{key}={value}" for key, value in row.swept.items() if key != "seed"
                )
                sets.setdefault(rest or "all runs", []).append(row)
        return [
            {
                "label": label,
                "runs": len(own),
                "reliable": sum(row.result.verdict == "reliable" for row in own),
                "mean": statistics.fmean(estimates := [row.result.estimate or 0 for row in own]),
                "spread": statistics.stdev(estimates),
                "std_error": math.hypot(*(row.result.std_error or 0 for row in own))
                / math.sqrt(len(own)),
                "work": statistics.fmean(row.work or 0 for row in own),
            }
            for label, own in sets.items()
            if len(own) > 1
        ]


def _code_of(record: Record) -> str:
    named = (
        record.settings.get(g, {}).get(k)
        for g in ("target", "estimand")
        for k in ("function", "model")
    )
    return " and ".join(os.path.normpath(str(each)) for each in named if each)


def _apart(a: Row, b: Row) -> float:
    """The gap between two estimates in standard errors, as their own intervals measure them."""
    first, second = a.result.estimate or 0, b.result.estimate or 0
    errors = [
        max(r.std_error or 0, ((r.ci_high or 0) - (r.ci_low or 0)) / 3.92)
        for r in (a.result, b.result)
    ]
    return abs(first - second) / (math.hypot(*errors) + 1e-11 * abs(first) + 1e-300)


def _rank(rows: list[Row]) -> None:
    """Number the reliable rows of one problem by their work, and put them first."""
    ranked = [row for row in rows if row.result.verdict == "reliable" and row.work is not None]
    # The root keeps the order where the square of a tiny error would underflow.
    ranked.sort(key=lambda row: (row.result.std_error or 0) * math.sqrt(cost_of(row.result)))
    for rank, row in enumerate(ranked, start=1):
        row.rank = rank
    rows.sort(key=lambda row: row.rank or math.inf)
