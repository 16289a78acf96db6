"""What a reader must know before comparing the runs of one problem: what else differs, and who disagrees."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import Any

from pipeline.config.options import flattened
from pipeline.sweep.row import Row
from samplers.core.rounding import with_error
from samplers.views.leaderboard import listed, written

_FALSE_ALARM = 0.002  # the chance that sound runs of one problem are said to disagree
_BEARS_ON_WORK = ("method", "estimand", "n", "budget", "rtol", "audit")
_METHOD = "the method"
_PLACING = ("loc", "scale")  # settings that mean much the same in every family


def caveats(rows: list[Row]) -> Iterator[str]:
    rivals = [row for row in rows if not row.record.is_baseline]
    if len({row.settings for row in rivals}) > 1 and (others := _other_differences(rivals)):
        is_chosen = _METHOD in others and not any("method" in row.swept for row in rivals)
        advice = " Name one for all, such as method=auto, to compare like with like." * is_chosen
        yield f"These runs differ in more than the proposal: also in {listed(others)}.{advice}"
    yield from _head_starts(rivals)
    if any(row.record.estimates for row in rows):
        yield "Runs are ranked by their first quantity. Each job's estimates.csv has the others."
    for row in rows:
        notes = (each for each in row.result.findings if each.code == "other_quantities")
        yield from (f"{row.name()}: {each.message}" for each in notes)
    has_hopeless = any(row.is_tuned for row in rows)  # families that were tried only to be thorough
    yield from _disagreements([row for row in rows if row.rank or not has_hopeless])


def _other_differences(rows: list[Row]) -> list[str]:
    """The keys beside the proposal's that have several values. A method stands for its settings."""
    has_several = len({row.result.method for row in rows}) > 1
    found, groups = [_METHOD] * has_several, _BEARS_ON_WORK[has_several:]
    given = [dict(flattened({key: row.record.settings.get(key) for key in groups})) for row in rows]
    keys = dict.fromkeys(key for each in given for key in each if not key.endswith("_target_"))
    return found + [key for key in keys if len({str(each.get(key)) for each in given}) > 1]


def _head_starts(rows: list[Row]) -> Iterator[str]:
    """Where one family was placed by an experiment, and others were left at their defaults."""
    for key in _PLACING:
        values: dict[str, Any] = {}
        for row in rows:
            value = row.record.settings["proposal"].get(key)
            if value not in (None, "auto") and not any(
                f"{key}=" in w for w in row.record.overrides
            ):
                values[row.record.choices["proposal"]] = written(value, 2)
        if len(set(values.values())) > 1:
            told = listed([f"{value} for {option}" for option, value in values.items()])
            yield (
                f"The families do not start level: {key} is {told}. Give them all one proposal.{key}, "
                "or let compare tune each."
            )


def _disagreements(rows: list[Row]) -> Iterator[str]:
    """The pair of estimates that differ most, if chance cannot explain it."""
    rows = [row for row in rows if None not in (row.result.std_error, row.result.estimate)]
    if not (pairs := list(itertools.combinations(rows[:300], 2))):
        return
    a, b = max(pairs, key=lambda pair: _apart(*pair))
    if _apart(a, b) > statistics.NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / len(pairs)):
        first, second = (
            f"{row.name()} gives {with_error(row.result.estimate, row.result.std_error)}"
            for row in (a, b)
        )
        yield f"Two estimates disagree beyond their errors: {first}, and {second}."


def _apart(a: Row, b: Row) -> float:
    """The gap between two estimates in standard errors, as their own intervals measure them."""
    first, second = a.result.estimate or 0, b.result.estimate or 0
    errors = [
        max(r.std_error or 0, ((r.ci_high or 0) - (r.ci_low or 0)) / 3.92)
        for r in (a.result, b.result)
    ]
    return abs(first - second) / (math.hypot(*errors) + 1e-11 * abs(first) + 1e-300)
