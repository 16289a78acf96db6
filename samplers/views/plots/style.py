"""One look for every plot: Okabe and Ito's colors, each with one role, and a question for a title."""

import contextlib
import io
import logging
import textwrap
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

from samplers.core.quiet import quietly

TARGET, PROPOSAL, DRAWS, REJECTED = "#000000", "#E69F00", "#0072B2", "#AAAAAA"
REFERENCE, ALARM, IDEAL = "#009E73", "#D55E00", "#CC79A7"
VERDICTS = {"reliable": DRAWS, "doubtful": PROPOSAL, "unreliable": ALARM}
DOTS: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 3, "markeredgewidth": 0}

SLIDE, SCREEN = 200, 100  # dots to the inch
_RC: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}


class _Shown(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        with styled(), io.BytesIO() as file:
            self.savefig(file, format="png")
            return file.getvalue()


def plain(text: str, width: int = 200) -> str:
    """Users' text, with nothing in it that Matplotlib would take for mathematics."""
    shown = text if len(text) <= width else text[: width - 3] + "..."
    return shown.replace("$", r"\$")


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Our look, in which a figure is both made and rendered, since its ticks are made late."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # It would warn of glyphs that the font lacks, and of empty log axes.
    with mpl.rc_context(_RC), quietly(), np.errstate(all="ignore"):
        yield


@contextlib.contextmanager
def drawing(dpi: int = SLIDE) -> Iterator[Figure]:
    """An empty figure, which gets one legend below it once it is filled."""
    with styled():
        figure = _Shown(figsize=(9, 4.4), dpi=dpi, layout="constrained")
        yield figure
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if entries:
            columns = min(len(entries), 4 if sum(map(len, list(entries)[:4])) < 85 else 2)
            figure.legend(
                entries.values(), entries, loc="outside lower center", ncols=columns, markerscale=2
            )


def picture(png: bytes) -> Figure:
    """A figure that shows a plot which was saved earlier."""
    pixels = imread(io.BytesIO(png))
    figure = _Shown(figsize=(9, 9 * pixels.shape[0] / pixels.shape[1]), dpi=SCREEN)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels)
    axes.axis("off")
    return figure


def entitle(figure: Figure, question: str, caption: str, verdict: str | None = None) -> None:
    """The question, with the problem below it and the verdict beside it."""
    height = figure.get_figheight()
    wrapped = "\n".join(textwrap.fill(plain(line, 230), 125) for line in caption.splitlines())
    figure.text(0.01, 1 - 0.1 / height, question, fontsize=12, weight="bold", va="top")
    figure.text(0.01, 1 - 0.36 / height, wrapped, fontsize=9, color="#555555", va="top")
    if verdict:
        color = VERDICTS[verdict]
        figure.text(
            0.99, 1 - 0.1 / height, verdict, color=color, weight="bold", ha="right", va="top"
        )
    layout: Any = figure.get_layout_engine()
    layout.set(rect=(0, 0, 1, 1 - (0.6 + 0.15 * wrapped.count("\n")) / height))
