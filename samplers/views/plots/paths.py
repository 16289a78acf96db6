"""Paths at work: each with its own weight, or resampled as a particle filter's are."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from samplers.core.weights import effective_size, relative
from samplers.distributions.paths import RandomWalk, advance
from samplers.methods.sequential import AlongPaths
from samplers.views.plots.scene import Scene
from samplers.views.plots.style import ALARM, DOTS, DRAWS, REJECTED

_PATHS, _PARTICLES, _MOST_STEPS = 30, 100, 2000


def weighted_paths(sampler: AlongPaths, scene: Scene, figure: Figure) -> str:
    left, right = figure.subplots(1, 2)
    process = sampler.process
    tracks = [[(0.0, x, 0.0)] for x in process.value(process.start(_PATHS))]
    walk = advance(process, _PATHS, min(sampler.target.max_steps, _MOST_STEPS), scene.rng)
    for step, (live, state, log_weights, *_) in enumerate(walk, start=1):
        for path, x, log_weight in zip(live, process.value(state), log_weights, strict=True):
            tracks[path].append((step, x, log_weight))
    for axes, column, name in ((left, 1, scene.names[0]), (right, 2, "log weight so far")):
        lines = [np.array(track, dtype=float)[:, [0, column]] for track in tracks]
        axes.add_collection(
            LineCollection(lines, color=DRAWS, alpha=0.5, lw=1, label=f"{_PATHS} paths")
        )
        axes.autoscale()
        axes.set(xlabel="step", ylabel=name)
    _barriers(left, sampler)
    return "Where do the paths go, and how far do their weights spread?"


def particles(sampler: AlongPaths, scene: Scene, figure: Figure) -> str:
    left, right = figure.subplots(1, 2)
    assert sampler.resampler is not None
    process, resampler = sampler.process, replace(sampler.resampler, group=_PARTICLES)
    lines, cloud, shares = process.value(process.start(_PARTICLES))[:, None] * 1.0, [], []
    steps = advance(
        process, _PARTICLES, min(sampler.target.max_steps, _MOST_STEPS // 4), scene.rng, resampler
    )
    for step, (live, state, log_weights, _, parents) in enumerate(steps, start=1):
        lines = np.pad(lines, ((0, 0), (0, 1)), constant_values=np.nan)
        lines[live] = lines[parents]
        lines[live, -1] = process.value(state)
        cloud += [(step, x) for x in lines[live, -1]]
        shares.append(effective_size(relative(log_weights)) / len(live))
    left.plot(
        *np.transpose(cloud),
        color=REJECTED,
        label=f"a small filter of {_PARTICLES} particles",
        **DOTS,
    )
    left.plot(lines.T, color=DRAWS, lw=0.7, label="ancestors of the last ones")
    left.set(xlabel="step", ylabel=scene.names[0])
    _barriers(left, sampler)
    right.plot(np.arange(len(shares)) + 1, shares, ".-", color=DRAWS, lw=0.7)
    right.axhline(resampler.share, color=ALARM, linestyle="--", label="resampled when below this")
    right.set(xlabel="step", ylabel="ESS, as a share of the particles", ylim=(0, 1.03))
    right.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return "Which particles leave descendants, and when are they resampled?"


def _barriers(axes: Axes, sampler: AlongPaths) -> None:
    if isinstance(walk := sampler.target, RandomWalk):
        for edge in filter(np.isfinite, (walk.lower, walk.upper)):
            axes.axhline(edge, color=ALARM, label="barrier, at which a path ends")
            # One long jump past it would flatten all else.
            (low, high), far = axes.get_ylim(), edge + (edge - walk.start) / 2
            near = (
                min(axes.dataLim.y0, walk.start)
                if edge > walk.start
                else max(axes.dataLim.y1, walk.start)
            )
            near -= (edge - walk.start) / 20
            axes.set_ylim(
                (max(low, near), min(high, far))
                if edge > walk.start
                else (max(low, far), min(high, near))
            )
