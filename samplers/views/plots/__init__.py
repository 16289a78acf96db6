"""A run's plots. Each painter fills a figure and returns its question, or None if it has none."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from samplers.run import Outcome
from samplers.views.plots import draws, estimates, failure, methods, proposals, quantities
from samplers.views.plots.corner import corner
from samplers.views.plots.reduction import reduction
from samplers.views.plots.scene import Scene
from samplers.views.plots.style import SLIDE, drawing, entitle
from samplers.views.text import heading_of, how_made, sentence

Painter = Callable[[Scene, Figure], str | None]

_PAINTERS: dict[str, Painter] = {
    "convergence": estimates.convergence,
    "draws": lambda scene, figure: (corner if len(scene.names) > 1 else draws.against_target)(
        scene, figure
    ),
    "method": lambda scene, figure: methods.at_work(scene.outcome.sampler, scene, figure),
    "reduction": reduction,
    "weights": draws.weights,
    "proposal": proposals.against_ideal,
    "tuning": proposals.tuning,
    "failure": failure.modes,
    "estimates": quantities.estimates,
    "replicates": estimates.replicates,
}


def figures(outcome: Outcome, dpi: int = SLIDE) -> dict[str, Callable[[], Figure | None]]:
    """For each plot's name, a function that draws it. That gives None if the plot does not apply."""
    with np.errstate(all="ignore"):
        scene = Scene(outcome)
    return {name: partial(_paint, painter, scene, dpi) for name, painter in _PAINTERS.items()}


def _paint(painter: Painter, scene: Scene, dpi: int) -> Figure | None:
    with drawing(dpi) as figure:
        if question := painter(scene, figure):
            caption = f"{sentence(scene.result.problem)}\n{how_made(scene.outcome)}"
            if painter is quantities.estimates:  # each of which has a verdict of its own
                entitle(figure, question, f"{heading_of(scene.outcome)}\n{how_made(scene.outcome)}")
            else:
                entitle(figure, question, caption, scene.result.verdict)
    return figure if figure.axes else None
