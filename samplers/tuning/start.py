"""Where adaptive importance sampling starts: a normal on each mode, or on each design point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.explore import explore
from samplers.adaptive.families.gaussian_mixture import (
    MOST_COMPONENTS,
    GaussianMixture,
    unit_normal,
)
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes, Mode, mixture_on
from samplers.adaptive.modes.multistart import density_modes, find_modes
from samplers.adaptive.samples.space import require_searchable
from samplers.core.arrays import Array, as_rows, log_sum
from samplers.distributions.affine import Affine
from samplers.estimands.base import Estimand
from samplers.estimands.mean import Probability
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import find_failure_modes
from samplers.tuning.outliers import outlying_mode

_TESTS = 24  # draws, of which one must meet a condition


def initial_normals(
    latent: LatentProblem, estimand: Estimand | None, rng: Generator, landmarks: Array | None = None
) -> GaussianMixture:
    """Normals on the integrand's modes, and on the density's if the estimand is a ratio or None.

    `landmarks` are rows of points worth a look, beside those that the formulas name.
    """
    require_searchable(latent)
    latent, quantity = latent.stage("start"), latent.quantity
    named = [latent.density.landmarks(), quantity.landmarks()]
    marks = np.vstack(named if landmarks is None else [*named, landmarks])
    varies = estimand is not None and estimand.degree > 0 and not quantity.is_constant
    if estimand is None or not (varies or quantity.condition):
        return _mixture(latent, [], density_modes(latent, marks, rng))
    own = density_modes(latent.stage("density's modes"), marks, rng)
    if quantity.condition:
        aimed = _on_an_event(latent.asking(quantity.condition), own, rng)
        bulk = own if estimand.ratio or not aimed else []
        return _into_the_condition(latent, _mixture(latent, aimed, bulk), rng)
    aimed = _on_an_event(latent, own, rng) if quantity.event or quantity.has_guard else []
    if not (quantity.event or (aimed and aimed[0].normal.mean.any())):
        tilted = latent.tilted(estimand.degree)
        outlying = outlying_mode(tilted.stage("outliers"), own[0].normal, rng) if own else []
        aimed = KnownModes(found=[*find_modes(tilted, marks, rng), *outlying]).modes
    return _mixture(latent, aimed, own if estimand.ratio or not aimed else [])


def on_design_points(
    latent: LatentProblem,
    estimand: Estimand,
    modes: Sequence[FailureMode],
    rng: Generator,
    within: Sequence[FailureMode] = (),
) -> GaussianMixture:
    """For a target that has normal scores, and an event or a condition whose failure modes are known.

    `within` are those of a further event inside the condition.
    """
    unit, condition = unit_normal(latent.dim), latent.quantity.condition
    bulk = [Mode(unit, 0.0)] if estimand.ratio and not condition else []
    start = _mixture(latent, _as_modes(modes, unit), _as_modes(within, unit), bulk)
    return _into_the_condition(latent.stage("start"), start, rng) if condition else start


def _on_an_event(latent: LatentProblem, own: list[Mode], rng: Generator) -> list[Mode]:
    """A target that has no normal scores is taken to be the normal on its heaviest mode."""
    if not latent.affords(1):
        return []
    whitening = own[0].normal if own else unit_normal(latent.dim)
    is_standard = latent.transform.standard and latent.density.distribution()
    search = find_failure_modes(LimitState(latent, None if is_standard else whitening), rng)
    return _as_modes(search.modes, whitening)


def _as_modes(modes: Sequence[FailureMode], whitening: Affine) -> list[Mode]:
    """With the roots of their probabilities for masses, since FORM may underrate a mode."""
    return [
        Mode(Affine(whitening.place(each.center[None])[0], whitening.factor), each.log_mass / 2)
        for each in modes
    ]


def _into_the_condition(
    latent: LatentProblem, start: GaussianMixture, rng: Generator
) -> GaussianMixture:
    """`start`, or if a few of its draws all miss the condition, a mixture that levels have led there.

    A condition hides the density outside it, so the rounds that follow could not find it themselves.
    """
    assert latent.quantity.condition is not None
    latent = latent.asking(latent.quantity.condition)
    tests = latent.evaluate(as_rows(start.sample(_TESTS, rng)))
    if (tests.values == 1).any() or not latent.affords(1):
        return start
    return explore(latent, Probability.of(latent.quantity), start, rng, splits=False).fit


def _mixture(latent: LatentProblem, *groups: list[Mode]) -> GaussianMixture:
    """Each group of modes gets an equal share. With none, it is the standard normal."""
    modes = []
    for group in groups:
        log_total = log_sum(np.array([each.log_mass for each in group]))
        modes += [
            replace(each, log_mass=each.log_mass - log_total) for each in group[:MOST_COMPONENTS]
        ]
    return mixture_on(modes, latent.dim)
