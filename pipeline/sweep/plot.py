"""A sweep in one picture: the estimates against the truth, and the work against what was swept."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pipeline.runs.png import save_png
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.sweep.row import Row
from samplers.views.plots.style import (
    ALARM,
    DRAWS,
    IDEAL,
    PROPOSAL,
    REFERENCE,
    REJECTED,
    TARGET,
    VERDICTS,
    drawing,
    entitle,
    plain,
)
from samplers.views.text import sentence

_MOST_ROWS = 60
_WORK = "work of the reliable runs (less is better)"
_SERIES = (TARGET, IDEAL, REFERENCE, "#56B4E9", PROPOSAL, DRAWS)


def compare(board: Leaderboard, path: Path) -> None:
    rows, is_one = board.finished[:_MOST_ROWS], len(board.problems) == 1
    with drawing() as figure:
        figure.set_size_inches(11, max(4.4, 2 + 0.24 * len(rows)))
        left, right = figure.subplots(1, 2)
        question = "Which run is right, and which needs the least work?"
        if len(board.factors) == len(board.finished):
            question = "Which model do the data favor?"
            _factors(left, board)
        else:
            _estimates(left, board, rows, is_one)
        if (key := _numeric_key(board)) is None:
            _work_by_run(right, rows)
        else:
            _work_by_setting(right, board.finished, key)
        caption = (
            next(iter(board.problems))
            if is_one
            else f"{len(board.problems)} problems, each ranked by itself"
        )
        entitle(figure, question, sentence(caption))
    save_png(figure, path)


def _estimates(axes: Axes, board: Leaderboard, rows: list[Row], is_one: bool) -> None:
    """Several problems share an axis only as differences from their own true or best values."""
    sound, flagged = list[float](), list[tuple[float, int]]()
    for place, row in enumerate(rows):
        result, best = row.result, board.problems[row.problem][0].result
        center = 0.0 if is_one else best.estimate if best.reference is None else best.reference
        value, low, high = np.array([result.estimate, result.ci_low, result.ci_high], float) - (
            center or 0
        )
        color, holds = VERDICTS[result.verdict], result.verdict == "reliable"
        sound += [low, high] * holds
        flagged += [(value, place)] * (not holds)
        axes.plot([low, high], [place] * 2, color=color, linestyle="-" if holds else ":")
        axes.plot(
            value, place, "o" if holds else "x", color=color, markersize=5, label=result.verdict
        )
    known = [row.result.reference for row in rows if row.result.reference is not None]
    if known:
        axes.axvline(known[0] if is_one else 0, color=REFERENCE, linestyle="--", label="true value")
    _limit(axes, sound, flagged)
    axes.set_yticks(range(len(rows)), [plain(row.name(), 48) for row in rows], fontsize=8)
    axes.locator_params(axis="x", nbins=5)
    less = (
        ""
        if is_one
        else ", less the true value"
        if len(known) == len(rows)
        else ", less the true or best one"
    )
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"estimate and 95% interval{less}")


def _limit(axes: Axes, sound: list[float], flagged: list[tuple[float, int]]) -> None:
    """To the reliable intervals. A flagged estimate that lies beyond them is an arrow at the edge."""
    if not np.ptp(sound or [0]) > 0:
        return
    low, high = min(sound) - 0.25 * np.ptp(sound), max(sound) + 0.25 * np.ptp(sound)
    for value, place in flagged:
        if not low <= value <= high:
            edge, mark = (low, "<") if value < low else (high, ">")
            axes.plot(
                edge, place, mark, color=ALARM, clip_on=False, label="flagged, and off the scale"
            )
    axes.set_xlim(low, high)


def _factors(axes: Axes, board: Leaderboard) -> None:
    """For a sweep in which each run is a model of its own."""
    factors = [board.factors[row.record.uid] for row in board.finished[:_MOST_ROWS]]
    for place, factor in enumerate(factors):
        verdict, value = factor.row.result.verdict, factor.value or 0.0
        axes.plot([value, 0], [place] * 2, color=REJECTED)
        axes.plot(
            value if factor.value is not None else np.nan,
            place,
            "o",
            color=VERDICTS[verdict],
            label=verdict,
        )
        axes.annotate(
            str(factor), (value, place), (0, 7), textcoords="offset points", ha="center", fontsize=8
        )
    axes.set_yticks(
        range(len(factors)), [plain(each.row.label, 48) for each in factors], fontsize=8
    )
    axes.margins(x=0.15)
    axes.set(ylim=(len(factors) - 0.5, -0.5), xlabel="log Bayes factor against the leading model")


def _numeric_key(board: Leaderboard) -> str | None:
    """The swept setting that has the most numbers for values."""
    counts = {}
    for key in board.keys:
        values = {_number(row.swept.get(key)) for row in board.finished} - {None}
        if len(values) > 1 and key != "seed":
            counts[key] = len(values)
    return max(counts, key=counts.__getitem__, default=None)


def _number(text: str | None) -> float | None:
    try:
        return value if math.isfinite(value := float(text or "")) else None
    except ValueError:
        return None


def _scale(rows: list[Row]) -> str:
    works = [row.result.work for row in rows if row.rank and row.result.work]
    return "log" if works and max(works) > 10 * min(works) else "linear"


def _work_by_run(axes: Axes, rows: list[Row]) -> None:
    """A flagged run has none, since its error means little."""
    for place, row in enumerate(rows):
        if row.rank and row.result.work:
            axes.errorbar(
                row.result.work,
                place,
                xerr=row.result.work_error,
                fmt="o",
                color=DRAWS,
                markersize=5,
            )
    axes.set(xscale=_scale(rows), ylim=(len(rows) - 0.5, -0.5), yticks=[], xlabel=_WORK)


def _work_by_setting(axes: Axes, rows: list[Row], key: str) -> None:
    series: dict[str, list[tuple[float, float]]] = {}
    for row in rows:
        if (
            (x := _number(row.swept.get(key))) is not None
            and row.rank
            and (work := row.result.work)
        ):
            axes.errorbar(
                x, work, row.result.work_error, fmt="o", color=DRAWS, markersize=5, zorder=3
            )
            rest = " ".join(f"{k}={v}" for k, v in row.swept.items() if k not in (key, "seed"))
            series.setdefault(rest, []).append((x, work))
    for index, (label, points) in enumerate(series.items()):
        style = {
            "color": _SERIES[index % len(_SERIES)],
            "label": plain(label, 40) if index < 8 else "",
        }
        axes.plot(*np.reshape(sorted(points), (-1, 2)).T, lw=1.2, **style)  # type: ignore[arg-type]
    axes.set(yscale=_scale(rows), xlabel=plain(key), ylabel=_WORK)
