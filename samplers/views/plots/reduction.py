"""Why a control variate or antithetic pairs lower the variance, or fail to."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from samplers.core.arrays import Array, as_points
from samplers.core.weights import relative
from samplers.estimands.controlled import Controlled, values_of
from samplers.numerics.windows import window
from samplers.views.plots.draws import histogram
from samplers.views.plots.scene import Scene
from samplers.views.plots.style import DOTS, DRAWS, PROPOSAL, REJECTED, plain

_SHOWN = 600


def reduction(scene: Scene, figure: Figure) -> str | None:
    reduction = scene.outcome.reduction
    if isinstance(reduction.estimand, Controlled):
        return _controlled(reduction.estimand, scene, figure)
    return _paired(scene, figure) if reduction.groups and reduction.groups.size == 2 else None


def _controlled(estimand: Controlled, scene: Scene, figure: Figure) -> str:
    (left, right), residual, reduction = (
        figure.subplots(1, 2),
        estimand.quantity,
        scene.outcome.reduction,
    )
    alive = scene.weights > 0
    controls = values_of(estimand.controls, as_points(scene.rows[alive]))
    fitted = controls @ residual.slopes + residual.level
    h = reduction.kept.values[: len(alive)][alive] + fitted
    is_one = len(estimand.controls) == 1
    across = controls[:_SHOWN, 0] if is_one else fitted[:_SHOWN]
    ends = [across.argmin(), across.argmax()]
    left.plot(across, h[:_SHOWN], color=DRAWS, label="draws", **DOTS)
    left.plot(
        across[ends],
        fitted[ends] + np.median(h - fitted),
        color=PROPOSAL,
        label="what the control foretells",
    )
    name = f"the control, {estimand.controls[0].formula}" if is_one else "the controls, combined"
    left.set(xlabel=plain(name, 50), ylabel=plain(str(residual.inner), 40))
    estimate, weights = scene.result.estimate or 0, np.ones(len(h))
    if scene.log_weights is not None:
        weights = (
            relative(scene.log_weights[alive])
            if estimand.ratio
            else np.exp(scene.log_weights[alive])
        )
    if estimand.ratio or scene.log_weights is None:
        before, after = (
            estimate + (v - v @ weights / weights.sum()) * weights / weights.mean()
            for v in (h, h - fitted)
        )
    else:
        before, after = weights * h, weights * (h - fitted) + estimand.known
    _narrowed(right, before, after, ("one draw", "one draw, controlled"), 1)
    return "How much of the variance does the control take away?"


def _paired(scene: Scene, figure: Figure) -> str:
    (left, right), reduction = figure.subplots(1, 2), scene.outcome.reduction
    terms, log_unit = reduction.kept.terms(reduction.estimand, reduction.summary.record)
    if reduction.estimand.is_linear or scene.log_weights is None:
        terms = terms * np.exp(log_unit) + (
            reduction.estimand.offset(reduction.summary.record) if reduction.estimand.ratio else 0
        )
    pairs = terms[: len(terms) // 2 * 2].reshape(-1, 2)
    left.plot(*pairs[:_SHOWN].T, color=DRAWS, label="a pair", **DOTS)
    left.set(
        xlabel="the term from u",
        ylabel="the term from 1 - u",
        title=f"correlation {np.corrcoef(pairs.T)[0, 1]:.3f}",
    )
    _narrowed(right, terms, pairs.mean(axis=1), ("one draw", "the mean of a pair"), 2)
    return "Do the two draws of a pair cancel each other's error?"


def _narrowed(axes: Axes, before: Array, after: Array, labels: tuple[str, str], cost: int) -> None:
    """`cost` is the number of draws in each of `after`."""
    span = window((before, np.ones(len(before))), (after, np.ones(len(after))))
    for terms, color, label in zip((before, after), (REJECTED, DRAWS), labels, strict=True):
        histogram(
            axes, terms, np.ones(len(terms)), span, fill=True, color=color, alpha=0.6, label=label
        )
    gain = before.var() / (cost * after.var())
    change = f"{gain:,.3g} times smaller" if gain >= 1 else f"{1 / gain:.3g} times larger"
    title = "no variance is left" if gain > 1e12 else f"at equal draws, the variance is {change}"
    axes.set(xlabel="term of the estimate", ylabel="density", title=title)
    if gain > 1000:  # or else one histogram would dwarf the other
        axes.set_yscale("log")
