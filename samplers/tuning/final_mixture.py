"""Turns an adapted Gaussian mixture into the defensive one that a run draws from."""

import numpy as np

from samplers.adaptive.explore import Exploration
from samplers.adaptive.families.defensive import Cover, Defense, defensive_mixture, matched_tail
from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.refit import FINAL
from samplers.core.arrays import Array, as_points
from samplers.core.weights import least_variance_shares, normalized
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand

_ENVELOPE_CAUTION = 6  # an envelope is judged by its worst point, so it needs so much more defense
_BETWEEN_SHARE = 0.08  # of the draws, at least, go between an event's normals
_WIDER = 1.5  # a second moment that noise alone would not reach
_STEPS = 256  # weights in whole steps of this many give each component whole nets of Sobol' points


def final_mixture(
    found: Exploration, latent: LatentProblem, estimand: Estimand | None, is_event: bool = False
) -> Mixture:
    """With the weights of least variance on the pilot's draws. With no estimand, it is an envelope."""
    kept = np.flatnonzero(found.fit.weights > 1e-5).tolist()
    normals = GaussianMixture([found.fit.components[k] for k in kept], found.fit.weights[kept])
    least = FINAL if estimand else Defense(*(_ENVELOPE_CAUTION * each for each in FINAL))
    between = None
    if is_event and len(kept) > 1:
        between, least = _around_the_origin(found), least._replace(anchors=_BETWEEN_SHARE)
    cover = Cover(matched_tail(normals, latent, estimand), between, is_event)
    mixture = defensive_mixture({"fit": (normals, 1)}, normals, cover, least)

    alive = found.log_ideal > found.log_ideal.max() - 30
    log_parts = (
        mixture.log_parts(as_points(found.sample.z[alive])) - np.log(mixture.weights)[:, None]
    )
    log_squares = 2 * found.log_ideal[alive] + found.sample.log_density[alive]
    floors = np.where(mixture.family_of == "fit", 0, mixture.weights)
    steps = _in_whole_steps(
        least_variance_shares(log_parts, log_squares, floors), mixture.family_of != "wide"
    )
    order = [k for k in np.argsort(-steps, kind="stable").tolist() if steps[k] > 0]
    return Mixture([mixture.components[k] for k in order], steps[order])


def _around_the_origin(found: Exploration) -> Mixture:
    """A normal as wide as the event is far. It covers a curved boundary where the fit is thin."""
    z = found.sample.z
    moments, axes = np.linalg.eigh((z.T * normalized(found.log_ideal)) @ z)
    widths = np.sqrt(np.where(moments > _WIDER, moments, 1))
    return Mixture([Affine(np.zeros(len(axes)), axes * widths)], np.ones(1))


def _in_whole_steps(weights: Array, is_needed: Array) -> Array:
    steps = np.maximum(np.round(_STEPS * weights / weights.sum()), is_needed)
    steps[steps.argmax()] = max(steps.max() + _STEPS - steps.sum(), 1)
    return steps
