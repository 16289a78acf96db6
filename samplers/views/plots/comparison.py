"""Proposals side by side. Each has a row: its shape over the ideal's, and its work over the least."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from samplers.comparing.curves import Curve, Panel
from samplers.comparing.profile import TERM_EDGES
from samplers.comparing.ranking import Entry, Ranking, Standing, Work
from samplers.core.rounding import roughly
from samplers.numerics.windows import window
from samplers.views.leaderboard import overhead_tells, reason
from samplers.views.plots.style import DRAWS, IDEAL, PROPOSAL, VERDICTS, drawing, entitle, plain
from samplers.views.text import sentence

_MOST_ROWS, _MOST_COORDINATES = 12, 3
_ROW_HEIGHT = 0.72  # inches
_GRAY = "#555555"


def proposals_figure(
    rankings: Sequence[Ranking], dpi: int = 150, with_names: bool = False
) -> Figure:
    """Of as many of these problems as there is room for. Runs that differ only in their seed share a row."""
    shown, total = _rows(rankings)
    ideals = [_ideal_panels(ranking) for ranking, _ in shown]
    count, columns = sum(len(rows) for _, rows in shown), max(1, *map(len, ideals))
    # A few coordinates cannot show all of a joint density, and the terms do.
    has_terms = columns > 1 and any(_terms_of(each) for _, rows in shown for each in rows)
    with drawing(dpi) as figure:
        widths = [4.2, *[max(4.6 / columns, 1.8)] * columns, *[2.2] * has_terms, 3]
        figure.set_size_inches(sum(widths), 2 + _ROW_HEIGHT * count + 0.4 * len(shown))
        grid: Any = figure.subplots(count, len(widths), squeeze=False, width_ratios=widths)
        largest = 1.3 * max(each.work_ratio or 1 for _, rows in shown for each in rows)
        start = 0
        for (ranking, rows), panels in zip(shown, ideals, strict=True):
            block, start = grid[start : start + len(rows)], start + len(rows)
            for line, standing in zip(block, rows, strict=True):
                _words(line[0], ranking, standing, with_name=with_names or len(rankings) > 1)
                _work(line[-1], ranking, standing, largest, is_last=line[-1] is grid[-1, -1])
            for column in range(columns):
                _shapes(block[:, column + 1], rows, *panels[column : column + 1])
            if has_terms:
                _terms(block[:, -2], rows)
        problem = shown[0][1][0].entry.result.problem
        caption = (
            sentence(problem)
            if len(rankings) == 1
            else f"{len(rankings)} problems, each ranked by itself"
        )
        caption += f" ({count} of {total} runs are shown)" * (count < total)
        entitle(figure, "Which proposal needs the least work, and why?", caption)
    return figure


def _rows(rankings: Sequence[Ranking]) -> tuple[list[tuple[Ranking, list[Standing]]], int]:
    """The standings that fit on a page, by problem; and how many there are in all."""
    shown, total = list[tuple[Ranking, list[Standing]]](), 0
    for ranking in rankings:
        first_of = {each.entry.name: each for each in reversed(ranking.standings)}
        rows = [each for each in ranking.standings if first_of[each.entry.name] is each]
        if not shown or total + len(rows) <= _MOST_ROWS:
            shown.append((ranking, rows[:_MOST_ROWS]))
        total += len(rows)
    return shown, total


def _ideal_panels(ranking: Ranking) -> list[tuple[Panel, str]]:
    """With the ideal's name. They are those of the run that had the clearest view of it."""
    entries = [each.entry for each in ranking.standings]
    for entry in sorted(entries, key=lambda each: each.is_baseline):
        if entry.profile and (panels := [each for each in entry.profile.panels if each.ideal[0]]):
            return [(each, entry.profile.ideal) for each in panels[:_MOST_COORDINATES]]
    return []


def _words(axes: Axes, ranking: Ranking, standing: Standing, with_name: bool) -> None:
    entry, verdict = standing.entry, standing.entry.result.verdict
    is_ambiguous = len({each.entry.settings for each in ranking.standings}) < len(
        {each.entry.name for each in ranking.standings}
    )
    title = "plain Monte Carlo" if entry.is_baseline else entry.settings
    if (with_name or is_ambiguous) and not title.startswith(entry.name):
        title = f"{entry.name}: {title}"
    why = sentence(reason(entry, overhead_tells([each.entry for each in ranking.contenders])))
    if standing.rank is None and entry.result.findings:
        why = f"{sentence(verdict)} ({entry.result.findings[0].code}). {why}"
    is_best = ranking.is_a_contest and any(
        each.entry.name == entry.name for each in ranking.winners
    )
    axes.axis("off")
    place: dict[str, Any] = {"transform": axes.transAxes, "in_layout": False}
    axes.text(
        0.02,
        0.62,
        plain(title, 48 if is_best else 56),
        weight="bold" if is_best else "normal",
        fontsize=9.5,
        **place,
    )
    axes.text(0.02, 0.48, textwrap.fill(why, 68), color=_GRAY, fontsize=8, va="top", **place)


def _shapes(
    column: Sequence[Axes], rows: Sequence[Standing], named: tuple[Panel, str] | None = None
) -> None:
    """One coordinate, on the same scales in every row."""
    if named is None:
        for axes in column:
            axes.axis("off")
        return
    ideal, name = named
    x, heights = map(np.array, ideal.ideal)
    curves = [_own_curve(each.entry, ideal.name) for each in rows]
    sound = [curve for curve, row in zip(curves, rows, strict=True) if row.rank]
    span = _span(ideal, sound)
    top = 1.35 * _typical_top(x, heights, ideal.is_discrete)
    for axes, (own_x, own) in zip(column, curves, strict=True):
        label = f"the ideal proposal, {name}"
        if ideal.is_discrete:
            axes.bar(
                x,
                heights,
                0.7 * np.diff(np.sort(x)).min(initial=1),
                color=IDEAL,
                alpha=0.5,
                label=label,
            )
        else:
            axes.fill_between(x, heights, color=IDEAL, alpha=0.5, lw=0, label=label)
        mark = "o" if ideal.is_discrete else "-"
        axes.plot(own_x, own, mark, color=PROPOSAL, lw=1.8, markersize=4, label="this proposal")
        axes.set(xlim=span, ylim=(-0.03 * top, top), yticks=[])
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=5)
        axes.tick_params(labelbottom=axes is column[-1], labelsize=8)
    column[-1].set_xlabel(plain(ideal.name, 24))


def _terms(column: Sequence[Axes], rows: Sequence[Standing]) -> None:
    for axes, row in zip(column, rows, strict=True):
        if shares := _terms_of(row):
            axes.stairs(shares, TERM_EDGES, color=PROPOSAL, fill=True)
            axes.axvline(1, color=IDEAL, lw=2.5)
        axes.set(xlim=(0, 3), yticks=[])
        axes.set_xticks([0, 1, 2, 3], ["0", "1", "2", "3+"])
        axes.spines["left"].set_visible(False)
        axes.tick_params(labelbottom=axes is column[-1], labelsize=8)
    column[-1].set_xlabel("each term over the mean\n(under the ideal, all are 1)", fontsize=9)


def _terms_of(standing: Standing) -> list[float] | None:
    return standing.entry.profile.terms if standing.entry.profile else None


def _own_curve(entry: Entry, name: str) -> Curve:
    panels = entry.profile.panels if entry.profile else []
    return next((each.proposal for each in panels if each.name == name), [[], []])


def _span(ideal: Panel, proposals: Sequence[Curve]) -> tuple[float, float]:
    """The ideal's bulk, and that of these proposals as far as leaves the ideal easy to see."""

    def bulk(curve: Curve) -> tuple[float, float]:
        x, heights = map(np.array, curve)
        return window((x, heights if ideal.is_discrete else heights * np.gradient(x)))

    low, high = bulk(ideal.ideal)
    ends = [end for each in proposals if len(each[0]) > 1 for end in bulk(each)]
    room = 0.5 * (high - low)
    return max(min([low, *ends]), low - room), min(max([high, *ends]), high + room)


def _typical_top(x: np.ndarray, heights: np.ndarray, is_discrete: bool) -> float:
    """The height of the ideal, without the tip of a pole."""
    order = np.argsort(heights)
    masses = np.cumsum((heights if is_discrete else heights * np.gradient(x))[order])
    return float(min(heights.max(), 3 * heights[order][masses.searchsorted(masses[-1] / 2)]))


def _work(axes: Axes, ranking: Ranking, standing: Standing, largest: float, is_last: bool) -> None:
    ratio, result = standing.work_ratio, standing.entry.result
    pooled = {each.entry.name: each.work for each in ranking.contenders}
    work = pooled.get(standing.entry.name) or Work.of(result)
    if ratio and standing.entry.name in pooled:
        ratio = pooled[standing.entry.name].over(ranking.contenders[0].work)
    if ratio and work:
        spread = np.exp(1.96 * work.error)
        axes.plot([1, ratio], [0, 0], color=DRAWS, alpha=0.25, lw=7, solid_capstyle="butt")
        axes.errorbar(
            ratio, 0, xerr=[[ratio - ratio / spread], [ratio * spread - ratio]],
            fmt="o", color=DRAWS, markersize=4, capsize=4, label="work, with its 95% interval",
        )  # fmt: skip
        words = "the least" if ratio == 1 else f"{roughly(ratio)} times"
        axes.annotate(
            words, (ratio, 0), (0, 8), textcoords="offset points", ha="center", fontsize=9
        )
    else:
        words = "far more" if standing.rank else f"not ranked: {result.verdict}"
        color = VERDICTS[result.verdict]
        axes.text(0.04, 0.4, words, color=color, fontsize=9, transform=axes.transAxes)
    margin = max(largest, 2) ** 0.2
    axes.set(xscale="log", xlim=(1 / margin, max(largest, 2) * margin), ylim=(-1, 1.4), yticks=[])
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if largest < 50 else (1,), numticks=7 if largest < 50 else 4)
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: roughly(value)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="minor", bottom=False)
    axes.tick_params(bottom=is_last, labelbottom=is_last, labelsize=8)
    axes.grid(axis="x", color="#EEEEEE")
    axes.set_axisbelow(True)
    if is_last:
        axes.set_xlabel("work over the least (less is better)")
