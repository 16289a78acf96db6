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
from samplers.adaptive.modes.known import Mode, mixture_on
from samplers.adaptive.modes.multistart import density_modes, find_modes
from samplers.adaptive.samples.space import require_searchable
from samplers.core.arrays import Array, log_sum
from samplers.distributions.affine import Affine
from samplers.estimands.base import Estimand
from samplers.estimands.mean import Probability
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import find_failure_modes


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
    if quantity.condition or quantity.event or quantity.has_guard:
        aimed = _on_an_event(latent.asking(quantity.condition or quantity), own, rng)
        if aimed and (quantity.condition or quantity.event or aimed[0].normal.mean.any()):
            return _mixture(latent, aimed, own if estimand.ratio else [])
    if quantity.condition:  # it hides the density outside it, and so must be found by levels
        return _by_levels(latent.asking(quantity.condition), _mixture(latent, [], own), rng)
    aimed = [] if quantity.event else find_modes(latent.tilted(estimand.degree), marks, rng)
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
    if condition and not modes:
        start = GaussianMixture.standard(latent.dim)
        return _by_levels(latent.asking(condition).stage("start"), start, rng)
    bulk = [Mode(unit, 0.0)] if estimand.ratio and not condition else []
    return _mixture(latent, _as_modes(modes, unit), _as_modes(within, unit), bulk)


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


def _by_levels(latent: LatentProblem, start: GaussianMixture, rng: Generator) -> GaussianMixture:
    if not latent.affords(1):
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
