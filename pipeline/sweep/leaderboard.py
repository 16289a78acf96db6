"""Sorts a sweep's runs by the question that they answer, and ranks those of each."""

import math
import os
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pipeline.runs.folder import Record
from pipeline.sweep.bayes import comparisons
from pipeline.sweep.fairness import caveats
from pipeline.sweep.row import Row
from samplers.comparing.ranking import Ranking
from samplers.core.result import SCALARS, cost_of
from samplers.views.leaderboard import conclusion, reason

# The result's fields in the order that released programs know. Later columns follow all of those.
_RELEASED = [key for key in SCALARS if key not in ("work", "work_error", "estimand_ess")]


class Leaderboard:
    """`problems` holds the rows of each target and estimand, best first. Only those compete."""

    def __init__(self, records: list[Record]) -> None:
        self.keys = _swept_keys([each for each in records if not each.is_baseline] or records)
        rows = [Row(record, _swept(record, self.keys)) for record in records]
        self.unfinished = [row for row in rows if row.record.result is None]
        self.problems: dict[str, list[Row]] = {}
        finished, models = [row for row in rows if row.record.result], defaultdict(set)
        for row in finished:
            models[row.result.problem].add(_code_of(row.record))
        for row in finished:  # a problem names a file without its folder
            is_shared = len(models[row.result.problem]) > 1
            row.problem = row.result.problem + f", from {_code_of(row.record)}" * is_shared
            self.problems.setdefault(row.problem, []).append(row)
        self.rankings = {problem: _ranked(own) for problem, own in self.problems.items()}
        self.comparisons = comparisons(self.problems.values())
        self.factors = {f.row.record.uid: f for each in self.comparisons for f in each.factors}

    @property
    def finished(self) -> list[Row]:
        return [row for own in self.problems.values() for row in own]

    def table(self) -> list[dict[str, Any]]:
        """The rows of `leaderboard.csv`."""
        table = []
        for row in (*self.finished, *self.unfinished):
            record, result, standing = row.record, row.record.result, row.standing
            own: dict[str, Any] = {
                "rank": row.rank,
                "overrides": row.label,
                "status": record.status,
            }
            own["work"] = result and result.work
            own["work_in_seconds"] = (
                result and result.work and result.work / cost_of(result) * result.seconds
            )
            own["gain"] = standing and standing.gain
            own |= {key: result and getattr(result, key) for key in (*_RELEASED, "problem")}
            codes = result and " ".join(finding.code for finding in result.findings)
            own |= {"findings": codes, "reason": record.message, "job": record.number}
            if self.factors:
                factor = self.factors.get(record.uid)
                own["log_bayes_factor"] = factor and factor.value
                own["log_bayes_factor_error"] = factor and factor.error
            own |= {key: result and getattr(result, key) for key in SCALARS if key not in own}
            own |= {key: standing and getattr(standing, key) for key in ("work_ratio", "tied_rank")}
            own |= {"settings": result and row.settings, "why": result and reason(row.entry)}
            table.append(own | {"method": result and result.method})
        return table

    def caveats(self) -> list[str]:
        """Each once, though it may hold for many problems."""
        return list(dict.fromkeys(each for own in self.problems.values() for each in caveats(own)))

    def winners(self, *extra: str) -> Iterator[tuple[str, str | None]]:
        """For each problem that has rivals, a sentence and the command that runs its winner again."""
        yield from ((each.sentence, None) for each in self.comparisons)
        contests = {problem: each for problem, each in self.rankings.items() if each.is_a_contest}
        for problem, ranking in contests.items():
            rows = self.problems[problem]
            said = conclusion(ranking, f" for {problem}" if len(self.problems) > 1 else "")
            if ranking.winners:
                best = next(row for row in rows if row.entry is ranking.winners[0].entry)
                yield said, best.record.command(*extra)
            else:
                is_tried = any(row.record.choices.get("proposal") == "auto" for row in rows)
                yield f"{said} {'See their findings' if is_tried else 'Try proposal=auto'}.", None
        if self.problems and not (contests or self.comparisons):
            yield self._without_rivals(*extra)

    def _without_rivals(self, *extra: str) -> tuple[str, str | None]:
        if len(self.problems) > 1:
            return "There is no winner, since these runs answer different questions.", None
        why = (
            "the runs differ only in their seed" if self.finished[1:] else "only one gave a result"
        )
        return f"There is no winner, since {why}. To run one alone:", self.finished[
            0
        ].record.command(*extra)

    def over_seeds(self, rows: list[Row]) -> list[dict[str, Any]]:
        """A summary of each set of runs that differ only in their seed."""
        sets: dict[str, list[Row]] = {}
        for row in rows if "seed" in self.keys else ():
            if row.result.estimate is not None and row.result.work is not None:
                sets.setdefault(row.name("seed") or "all runs", []).append(row)
        return [
            {
                "label": label,
                "runs": len(own),
                "reliable": sum(row.result.verdict == "reliable" for row in own),
                "mean": statistics.fmean(estimates := [row.result.estimate or 0 for row in own]),
                "spread": statistics.stdev(estimates),
                "std_error": math.hypot(*(row.result.std_error or 0 for row in own))
                / math.sqrt(len(own)),
                "work": statistics.median(row.result.work or 0 for row in own),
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


def _given(record: Record) -> dict[str, str]:
    return dict(word.partition("=")[::2] for word in record.overrides)


def _swept_keys(records: list[Record]) -> list[str]:
    """Those in which the jobs differ, or all if they differ in none."""
    given = [_given(each) for each in records]
    keys = list(dict.fromkeys(key for each in given for key in each))
    return [key for key in keys if len({each.get(key) for each in given}) > 1] or keys


def _swept(record: Record, keys: list[str]) -> dict[str, str]:
    given = _given(record)
    return {key: given[key] for key in (*keys, *["method"] * record.is_baseline) if key in given}


def _ranked(rows: list[Row]) -> Ranking:
    """Gives each row its standing, and sorts them by that."""
    ranking, by_entry = Ranking([row.entry for row in rows]), {row.entry: row for row in rows}
    for standing in ranking.standings:
        by_entry[standing.entry].standing = standing
    rows[:] = [by_entry[each.entry] for each in ranking.standings]
    return ranking
