"""A run's plots. Each painter fills a figure and returns its question, or None if it has none."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pipeline.runs.result_view import how_made
from pipeline.terminal import sentence
from samplers.run import Outcome
from samplers.views.plots import draws, estimates, failure, methods, proposals
from samplers.views.plots.corner import corner
from samplers.views.plots.reduction import reduction
from samplers.views.plots.scene import Scene
from samplers.views.plots.style import SCREEN, SLIDE, drawing, entitle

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
    "failure": failure.ways,
    "replicates": estimates.replicates,
}


def painters(outcome: Outcome, in_sweep: bool = False) -> dict[str, Callable[[Path], None]]:
    """For each plot's name, a function that draws it into a file, if it applies to this run."""
    with np.errstate(all="ignore"):
        scene = Scene(outcome)
    dpi = SCREEN if in_sweep else SLIDE  # a sweep's report shows them all on one page
    return {name: partial(_paint, painter, scene, dpi) for name, painter in _PAINTERS.items()}


def _paint(painter: Painter, scene: Scene, dpi: int, path: Path) -> None:
    with drawing(path, dpi) as figure:
        if question := painter(scene, figure):
            caption = f"{sentence(scene.result.problem)}\n{how_made(scene.outcome)}"
            entitle(figure, question, caption, scene.result.verdict)
