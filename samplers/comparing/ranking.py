"""Ranks runs that answer one question by their work: the squared standard error times the cost.

Only reliable runs are ranked. Two of them tie if their work differs by less than two standard errors.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from samplers.comparing.profile import Profile
from samplers.core.result import Result, cost_of

_TIE, _LEAST_LEAD = (
    2.0,
    0.02,
)  # standard errors, and a difference of log work that is none in any case


@dataclass(frozen=True, eq=False)
class Entry:
    """One run. `settings` is its proposal as used. Runs that differ only in their seed share a name."""

    name: str
    settings: str
    result: Result
    profile: Profile | None = None
    is_baseline: bool = False


class Work(NamedTuple):
    """On the log scale, where even that of a tiny probability is a float."""

    log: float
    error: float

    @classmethod
    def of(cls, result: Result) -> "Work | None":
        if (std_error := result.std_error) is None or result.work is None:
            return None
        log = 2 * math.log(std_error) + math.log(cost_of(result)) if std_error else -math.inf
        return cls(log, (result.work_error or 0) / result.work if result.work else 0.0)

    @classmethod
    def pooled(cls, works: Sequence["Work"]) -> "Work":
        """Their geometric mean. Its error also covers the luck of each run's fit."""
        logs = [each.log for each in works]
        spread = statistics.stdev(logs) if len(logs) > 1 and -math.inf not in logs else 0.0
        error = max(statistics.fmean(each.error for each in works), spread)
        return cls(statistics.fmean(logs), error / math.sqrt(len(works)))

    def over(self, other: "Work") -> float:
        return 1.0 if self.log == other.log else math.exp(min(self.log - other.log, 700))

    def ties(self, other: "Work") -> bool:
        allowed = max(_TIE * math.hypot(self.error, other.error), _LEAST_LEAD)
        return self.log == other.log or abs(self.log - other.log) < allowed


@dataclass(frozen=True)
class Standing:
    """`rank` counts from 1. `tied_rank` is that of the first run that it ties with."""

    entry: Entry
    rank: int | None = None
    tied_rank: int | None = None
    work_ratio: float | None = None
    gain: float | None = None


class Contender(NamedTuple):
    """The runs of one name, by the best of them and their pooled work."""

    entry: Entry
    work: Work


class Ranking:
    """`standings` has the ranked runs, best first, and then the flagged ones."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        works = {
            e: work
            for e in entries
            if e.result.verdict == "reliable" and (work := Work.of(e.result))
        }
        ranked = sorted(works, key=lambda each: works[each].log)
        self.plain_variance = _plain_variance(ranked)
        self.standings: list[Standing] = []
        tied_rank = 1
        for rank, entry in enumerate(ranked, start=1):
            if not works[entry].ties(works[ranked[tied_rank - 1]]):
                tied_rank = rank
            least = works[ranked[0]]
            ratio = works[entry].over(least) if least.log > -math.inf or tied_rank == 1 else None
            times = gain(self.plain_variance, entry.result.work)
            self.standings.append(Standing(entry, rank, tied_rank, ratio, times))
        self.standings += [Standing(entry) for entry in entries if entry not in works]
        self.contenders = _contenders(ranked, works, entries)

    @property
    def is_a_contest(self) -> bool:
        """Whether there are at least two ways of sampling in it."""
        return len({each.entry.name for each in self.standings}) > 1

    @property
    def winners(self) -> list[Contender]:
        """The best, and those that tie with it."""
        return [each for each in self.contenders if each.work.ties(self.contenders[0].work)]

    def is_tied(self, standing: Standing) -> bool:
        same = sum(each.tied_rank == standing.tied_rank for each in self.standings)
        return standing.rank is not None and same > 1


def gain(plain_variance: float | None, work: float | None) -> float | None:
    """How many times as much work plain Monte Carlo would take."""
    return plain_variance / work if plain_variance and work else None


def _plain_variance(ranked: Sequence[Entry]) -> float | None:
    """One for all, so that gains agree with ranks: the baseline's own if it is sound, or the best run's."""
    own = [each.result.work for each in ranked if each.is_baseline]
    known = [each.result.monte_carlo_variance for each in ranked]
    return next(filter(None, [*own, *known]), None)


def _contenders(
    ranked: Sequence[Entry], works: dict[Entry, Work], entries: Sequence[Entry]
) -> list[Contender]:
    """Best first. A name contends only if most of its runs are reliable."""
    by_name: dict[str, list[Entry]] = {}
    for entry in ranked:
        by_name.setdefault(entry.name, []).append(entry)
    counts = Counter(each.name for each in entries)
    found = [
        Contender(own[0], Work.pooled([works[each] for each in own]))
        for name, own in by_name.items()
        if 2 * len(own) > counts[name]
    ]
    return sorted(found, key=lambda each: each.work.log)
