"""The proposal beside the best one that there could be, and how a fitted one was found."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.plots.scene import SHOWN, Scene, window
from pipeline.plots.style import ALARM, DOTS, DRAWS, IDEAL, PROPOSAL
from samplers.basics.arrays import Array, as_rows, log_sum
from samplers.distributions.base import Distribution
from samplers.surveys.survey import Survey
from samplers.tuning.fitted import Fitted


def against_ideal(scene: Scene, figure: Figure) -> str | None:
    proposal, survey = scene.outcome.sampler.weighted_by, scene.outcome.evidence.survey
    if not (proposal and survey and np.isfinite(log_ideal := _log_ideal(scene, survey)).any()):
        return None
    left, right = figure.subplots(1, 2)
    span = _overlay(left, scene, survey, proposal)
    logs = 2 * log_ideal - survey.log_masses + survey.log_weights(proposal)
    logs = np.where(logs < np.inf, logs, -np.inf)
    rows, weights = survey.cloud(logs)
    own = window((rows[:, 0], weights))
    span = (min(span[0], own[0]), max(span[1], own[1]))
    order = np.argsort(rows[:, 0])
    running = np.cumsum(weights[order]) / weights.sum()
    right.plot(
        np.r_[min(span[0], rows.min()), rows[order, 0]],
        np.r_[0, running],
        color=ALARM,
        label="share of the second moment",
    )
    right.set(xlim=span, ylim=(-0.02, 1.02), xlabel=left.get_xlabel(), ylabel="share to the left")
    if any(finding.code == "infinite_variance" for finding in scene.result.findings):
        right.clear()
        right.set_axis_off()
        right.text(
            0.5, 0.5, "The variance is infinite.\nThe findings say where.", ha="center", color=ALARM
        )
    return "How far is the proposal from the ideal, and where does the variance arise?"


def tuning(scene: Scene, figure: Figure) -> str | None:
    fitted = scene.outcome.proposal
    if not (isinstance(fitted, Fitted) and fitted.history):
        return None
    survey = scene.outcome.evidence.survey or scene.line
    left, *right = figure.subplots(1, 2 if survey and fitted.dim <= 2 else 1, squeeze=False)[0]
    left.plot(*np.transpose(fitted.history), "o-", color=DRAWS)
    left.set(
        xlim=(0, None),
        ylim=(0, 1.04),
        xlabel="pilot evaluations so far",
        ylabel=fitted.history_of,
    )
    left.locator_params(axis="x", nbins=5)
    if survey and right:
        _overlay(right[0], scene, survey, fitted)
    return "Did the fit converge?"


def _log_ideal(scene: Scene, survey: Survey) -> Array:
    """The survey's masses under the best proposal: for rejection, that is the target."""
    fold = scene.outcome.fold
    if scene.outcome.sampler.weighted_by is None:
        return survey.log_masses
    return survey.log_masses + survey.log_influence(fold.estimand, survey.summary(fold.estimand))


def _overlay(
    axes: Axes, scene: Scene, survey: Survey, proposal: Distribution
) -> tuple[float, float]:
    """Draws the proposal over the ideal, and returns the range shown along the first axis."""
    log_ideal, ratio = _log_ideal(scene, survey), scene.outcome.fold.estimand.ratio
    label = (
        "target"
        if scene.outcome.sampler.weighted_by is None
        else f"ideal, |h{' - mean' * ratio}| f"
    )
    rows, weights = survey.cloud(log_ideal)
    drawn = as_rows(proposal.sample(SHOWN, scene.rng))
    spans = [
        window((rows[:, j], weights), (drawn[:, j], np.ones(SHOWN)))
        for j in range(min(proposal.dim, 2))
    ]
    if proposal.dim > 1:
        ideal = rows[scene.rng.choice(len(rows), SHOWN, p=weights / weights.sum())]
        axes.plot(
            ideal[:, 0],
            ideal[:, 1],
            "o",
            color=IDEAL,
            markersize=4,
            markeredgewidth=0,
            alpha=0.4,
            label=label,
        )
        axes.plot(drawn[:1000, 0], drawn[:1000, 1], color=PROPOSAL, label="proposal", **DOTS)
        axes.set(xlim=spans[0], ylim=spans[1], xlabel=scene.names[0], ylabel=scene.names[1])
        return spans[0]
    x, is_discrete = rows[:, 0], proposal.kinds == ("discrete",)
    if scene.density:
        heights = np.exp(log_ideal - survey.log_masses + survey.reading.log_f - log_sum(log_ideal))
    else:  # the steps of a walk
        heights = weights / weights.sum() / (1 if is_discrete else np.gradient(x))
        heights[weights < 0.003 * weights.sum()] = np.nan  # too few paths took such a step
    order, mark = np.argsort(x, kind="stable"), "o" if is_discrete else "-"
    grid = x[order] if is_discrete else np.linspace(*spans[0], 600)
    own = np.exp(proposal.logpdf(grid))
    axes.plot(x[order], heights[order], mark, color=IDEAL, lw=2.5, markersize=8, label=label)
    axes.plot(grid, own, mark, color=PROPOSAL, label="proposal")
    inside = (x > spans[0][0]) & (x < spans[0][1]) & (weights > 1e-6 * weights.max())
    top = max(np.nanmax(own[own < np.inf]), np.nanmax(heights[inside], initial=0))
    name = scene.names[0] if scene.density else "step"
    axes.set(
        xlim=spans[0],
        ylim=(0, 1.08 * top),
        xlabel=name,
        ylabel="probability" if is_discrete else "density",
    )
    return spans[0]
