"""Each method at work. A method with no picture here simply has no such plot."""

from functools import singledispatch

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pipeline.plots.draws import histogram
from pipeline.plots.scene import SHOWN, Scene, window
from pipeline.plots.style import DOTS, DRAWS, IDEAL, PROPOSAL, REJECTED, TARGET
from samplers.basics.arrays import Array
from samplers.distributions.paths import advance
from samplers.methods.adaptive_rejection import UnderHull
from samplers.methods.base import Sampler
from samplers.methods.inverse_cdf import Inverted
from samplers.methods.ratio_of_uniforms import InRectangle
from samplers.methods.rejection import UnderEnvelope
from samplers.methods.resampling import Resampled
from samplers.methods.sequential import AlongPaths

_PATHS = 30


@singledispatch
def at_work(sampler: Sampler, scene: Scene, figure: Figure) -> str | None:
    return None


def _candidates(axes: Axes, x: Array, y: Array, accepted: Array) -> None:
    axes.plot(x[~accepted], y[~accepted], color=REJECTED, label="rejected", **DOTS)
    axes.plot(x[accepted], y[accepted], color=DRAWS, label="accepted", **DOTS)


@at_work.register
def _envelope(sampler: UnderEnvelope, scene: Scene, figure: Figure) -> str:
    axes, proposal = figure.subplots(), sampler.proposal
    points, u = proposal.sample(SHOWN, scene.rng), scene.rng.random(SHOWN)
    log_heights = np.log(u) + sampler.log_bound + proposal.logpdf(points)
    log_f = sampler.target.logpdf(points)
    accepted = log_heights <= log_f
    if scene.line is None:
        if np.isnan(log_f).all():  # it is a model's, which no plot may call
            axes.plot(*points.T[:2], color=REJECTED, label="candidates", **DOTS)
            axes.plot(*scene.rows[:SHOWN].T[:2], color=DRAWS, label="accepted", **DOTS)
        else:
            _candidates(axes, points[:, 0], points[:, 1], accepted)
        names = scene.names
        axes.set(
            xlabel=names[0],
            ylabel=names[1],
            xlim=window((points[:, 0], u)),
            ylim=window((points[:, 1], u)),
        )
        return "Which candidates are accepted?"
    span = window((points, np.ones(SHOWN)), *([scene.masses] if scene.masses else []))
    (x, log_f), unit = scene.curve(*span), scene.line.log_total
    jitter = scene.rng.uniform(-1, 1, SHOWN) * np.diff(x).min(initial=1) / 4 * scene.is_discrete
    _candidates(axes, points + jitter, np.exp(log_heights - unit), accepted)
    mark = "_" if scene.is_discrete else "-"
    envelope = np.exp(sampler.log_bound + proposal.logpdf(x) - unit)
    axes.plot(x, envelope, mark, color=PROPOSAL, markersize=9, label="envelope")
    axes.plot(x, np.exp(log_f - unit), mark, color=TARGET, markersize=9, label="target")
    axes.set(
        xlim=span,
        ylim=(0, 1.1 * np.exp(log_heights.max() - unit)),
        xlabel=scene.names[0],
        ylabel="density",
    )
    return "How much of the envelope does the target fill?"


@at_work.register
def _inverse(sampler: Inverted, scene: Scene, figure: Figure) -> str:
    axes, u = figure.subplots(), np.linspace(0, 1, 4002)[1:-1]
    x = sampler.ppf(u)
    rises = np.diff(x)
    around = np.maximum(np.append(rises[1:], np.inf), np.append(np.inf, rises[:-1]))
    jumps = np.flatnonzero((rises > 20 * around) & (rises > 0.005 * np.ptp(scene.span)))
    axes.plot(
        np.insert(u, jumps + 1, np.nan),
        np.insert(x, jumps + 1, np.nan),
        color=TARGET,
        label="inverse CDF (level at an atom)",
    )
    if len(jumps):
        axes.vlines(
            u[jumps], x[jumps], x[jumps + 1], color=REJECTED, linestyle=":", label="jump over a gap"
        )
    some = scene.rng.random(25)
    axes.plot(some, sampler.ppf(some), "o", color=DRAWS, markersize=4, label="some draws")
    axes.set(xlim=(0, 1), ylim=scene.span, xlabel="uniform u", ylabel=f"draw {scene.names[0]}")
    return "Which draw does each uniform become?"


@at_work.register
def _region(sampler: InRectangle, scene: Scene, figure: Figure) -> str:
    axes = figure.subplots()
    u, v = sampler.rectangle(SHOWN, scene.rng)
    _candidates(axes, v, u, u <= sampler.rim(sampler.mode + v / u)[0])
    width = sampler.v_high - sampler.v_low
    fan = sampler.mode + width * np.tan(np.linspace(-1.565, 1.565, 600))
    u_rim, v_rim = sampler.rim(np.union1d(fan, scene.curve(*scene.span)[0]))
    axes.plot(v_rim, u_rim, color=TARGET, label="region")
    axes.add_patch(
        Rectangle(
            (sampler.v_low, 0), width, 1, fill=False, color=PROPOSAL, lw=1.4, label="rectangle"
        )
    )
    axes.set(xlabel=f"v, where {scene.names[0]} =  {sampler.mode:.4g} + v/u", ylabel="u")
    return "How much of the rectangle does the region fill?"


@at_work.register
def _hull(sampler: UnderHull, scene: Scene, figure: Figure) -> str:
    left, right = figure.subplots(1, 2)
    x = np.linspace(
        max(scene.span[0], sampler.hull.low), min(scene.span[1], sampler.hull.high), 1500
    )[1:-1]
    log_f, hull = sampler.target.logpdf(x), sampler.hull
    for axes, base in ((left, 0), (right, log_f)):
        axes.plot(
            x, hull.envelope(x) - base, color=PROPOSAL, lw=5 if axes is left else 1, label="hull"
        )
        axes.plot(
            x, hull.squeeze(x) - base, color=IDEAL, lw=3 if axes is left else 1, label="squeeze"
        )
        axes.plot(x, log_f - base, color=TARGET, lw=1, label="log density")
    left.plot(
        hull.x,
        np.full(len(hull.x), 0.02),
        "|",
        color=DRAWS,
        transform=left.get_xaxis_transform(),
        label=f"{len(hull.x)} knots",
    )
    left.set(
        xlim=scene.span,
        ylim=(max(np.nanmin(log_f), log_f.max() - 9) - 0.6, log_f.max() + 0.4),
        xlabel=scene.names[0],
        ylabel="log density",
    )
    reach = 3 * np.nanquantile(np.nan_to_num(hull.envelope(x) - log_f, posinf=0), 0.9) + 1e-12
    right.set(ylim=(-reach, reach), xlabel=scene.names[0], ylabel="difference from the log density")
    return "How closely do the hull and the squeeze hold the log density?"


@at_work.register
def _resampled(sampler: Resampled, scene: Scene, figure: Figure) -> str:
    axes, span = (
        figure.subplots(),
        window((scene.x, scene.weights), (scene.x, np.ones(len(scene.x)))),
    )
    copies = np.asarray(scene.outcome.fold.kept.copies)[: len(scene.x)]
    histogram(axes, scene.x, copies, span, fill=True, color=DRAWS, alpha=0.5, label="resampled")
    histogram(axes, scene.x, scene.weights, span, color=TARGET, lw=1.4, label="weighted")
    histogram(
        axes, scene.x, np.ones(len(scene.x)), span, color=PROPOSAL, lw=1.4, label="as proposed"
    )
    axes.set(xlabel=scene.names[0], ylabel="density")
    return "Do the resampled draws match the weighted ones?"


@at_work.register
def _paths(sampler: AlongPaths, scene: Scene, figure: Figure) -> str:
    left, right = figure.subplots(1, 2)
    process = sampler.process
    tracks = [[(0.0, x, 0.0)] for x in process.value(process.start(_PATHS))]
    walk = advance(process, _PATHS, min(sampler.target.max_steps, 2000), scene.rng)
    for step, (live, state, log_weights, _) in enumerate(walk, start=1):
        for path, x, log_weight in zip(live, process.value(state), log_weights, strict=True):
            tracks[path].append((step, x, log_weight))
    for axes, column, name in ((left, 1, scene.names[0]), (right, 2, "log weight so far")):
        lines = [np.array(track, dtype=float)[:, [0, column]] for track in tracks]
        axes.add_collection(
            LineCollection(lines, color=DRAWS, alpha=0.5, lw=1, label=f"{_PATHS} paths")
        )
        axes.autoscale()
        axes.set(xlabel="step", ylabel=name)
    return "Where do the paths go, and how far do their weights spread?"
