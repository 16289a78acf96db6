"""Several quantities: a curve with its band if a number tells them apart, and otherwise a row for each."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from samplers.core.result import Result
from samplers.core.rounding import with_error
from samplers.views.plots.scene import Scene
from samplers.views.plots.style import DRAWS, VERDICTS, plain

_MOST_ROWS = 40
_WIDE = 100  # a range of so many times its least value gets a log scale


def estimates(scene: Scene, figure: Figure) -> str | None:
    rows, results = scene.outcome.problem.rows, list(scene.outcome.rows.values())
    if not rows:
        return None
    places = [row.place for row in rows if row.place]
    if len(set(places)) == len(rows) > 1 and len({name for name, _ in places}) == 1:
        _curve(figure.subplots(), places, results)
        return f"How does the estimate change with {plain(places[0][0], 40)}?"
    figure.set_size_inches(9, max(3.4, 2.2 + 0.3 * min(len(rows), _MOST_ROWS)))
    _rows(figure.subplots(), [row.name for row in rows][:_MOST_ROWS], results[:_MOST_ROWS])
    return (
        "What is each quantity" + f" ({_MOST_ROWS} of {len(rows)})" * (len(rows) > _MOST_ROWS) + "?"
    )


def _curve(axes: Axes, places: list[tuple[str, float]], results: list[Result]) -> None:
    """The band covers only the reliable points."""
    x = np.array([value for _, value in places])
    (y, low, high), order = _columns(results), np.argsort(x)
    is_sound = np.array([each.verdict == "reliable" for each in results])
    label = "95% interval of each point"
    axes.fill_between(
        x[order], low[order], high[order], is_sound[order], color=DRAWS, alpha=0.25, label=label
    )
    axes.plot(x[order], np.where(is_sound, y, np.nan)[order], color=DRAWS, lw=1)
    _marks(axes, x, y, results)
    name = places[0][0]
    axes.set(
        xscale=_scale(x), yscale=_scale(y[is_sound]), xlabel=plain(name, 40), ylabel="estimate"
    )
    if name == "p" and ((x > 0) & (x < 1)).all():
        axes.set_xscale("logit")


def _rows(axes: Axes, names: list[str], results: list[Result]) -> None:
    (x, low, high), y = _columns(results), np.arange(len(names))
    for k, result in enumerate(results):
        if result.verdict == "reliable":
            axes.plot([low[k], high[k]], [k, k], color=DRAWS)
    _marks(axes, x, y, results)
    labels = [
        f"{plain(name, 30)}:  {with_error(each.estimate, each.std_error)}"
        for name, each in zip(names, results, strict=True)
    ]
    axes.set_yticks(y, labels, fontsize=9)
    axes.set(xscale=_scale(x), ylim=(len(names) - 0.5, -0.5), xlabel="estimate and 95% interval")


def _marks(axes: Axes, x: np.ndarray, y: np.ndarray, results: list[Result]) -> None:
    for verdict, color in VERDICTS.items():
        if (own := np.array([each.verdict == verdict for each in results])).any():
            mark = "o" if verdict == "reliable" else "x"
            axes.plot(x[own], y[own], mark, color=color, markersize=4, label=verdict)


def _columns(results: list[Result]) -> np.ndarray:
    return np.array([[each.estimate, each.ci_low, each.ci_high] for each in results], dtype=float).T


def _scale(values: np.ndarray) -> str:
    known = values[np.isfinite(values)]
    return "log" if len(known) and 0 < _WIDE * known.min() < known.max() else "linear"
