"""Turns an adapted Gaussian mixture into the defensive one that a run draws from."""

import math
from collections.abc import Sequence

import numpy as np

from samplers.adaptive.explore import Exploration
from samplers.adaptive.families.defensive import Cover, Defense, defensive_mixture, matched_tail
from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.refit import FINAL
from samplers.adaptive.transform import log_normal
from samplers.core.arrays import Array, as_points, log_sum
from samplers.core.weights import least_variance_shares, normalized
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand
from samplers.reliability.failure_mode import FailureMode

_ENVELOPE_CAUTION = 6  # an envelope is judged by its worst point, so it needs so much more defense
_BETWEEN_SHARE = 0.08  # of the draws, at least, go between an event's normals
# The wide copies' share is this times the fit's parameters over its ESS, up to the most.
_WIDE_FOR_A_PARAMETER, _MOST_WIDE = 5.0, 0.2
_THIN = 15.0  # a term of so many times the mean, at a design point, shows that EM let its mode go
_WIDER = 1.5  # a second moment that noise alone would not reach
_STEPS = 256  # weights in whole steps of this many give each component whole nets of Sobol' points


def final_mixture(
    found: Exploration,
    latent: LatentProblem,
    estimand: Estimand | None,
    modes: Sequence[FailureMode] = (),
) -> Mixture:
    """With the weights of least variance on the pilot's draws. With no estimand, it is an envelope."""
    kept = np.flatnonzero(found.fit.weights > 1e-5).tolist()
    normals = GaussianMixture([found.fit.components[k] for k in kept], found.fit.weights[kept])
    is_event = bool(modes) or bool(
        estimand and estimand.quantity.event and latent.transform.standard
    )
    anchors, least = None, FINAL
    if estimand is None:
        least = Defense(*(_ENVELOPE_CAUTION * each for each in FINAL))
    elif is_event:
        anchors, least = _defense_of_an_event(found, normals, modes)
    cover = Cover(matched_tail(normals, latent, estimand), anchors, is_event)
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
    parts: list[Affine] = [mixture.components[k] for k in order]
    return Mixture([_facing_outward(each) for each in parts] if is_event else parts, steps[order])


def _defense_of_an_event(
    found: Exploration, normals: GaussianMixture, modes: Sequence[FailureMode]
) -> tuple[Mixture | None, Defense]:
    """A fit with many parameters hugs its draws, and leaves gaps that those draws cannot show."""
    dim, count = normals.dim, len(normals.components)
    parameters = (count - 1) * dim * (dim + 3) / 2
    wide = _WIDE_FOR_A_PARAMETER * parameters / max(found.effective_draws, 1)
    centers = np.reshape([each.center for each in modes], (-1, dim))
    log_terms = log_normal(centers) - normals.logpdf(as_points(centers)) - log_sum(found.log_ideal)
    lost = centers[log_terms > math.log(_THIN)]
    anchors = [(Affine(each, np.eye(dim)), FINAL.anchors / len(lost)) for each in lost]
    anchors += [(_around_the_origin(found), _BETWEEN_SHARE)] if count > 1 else []
    shares = np.array([share for _, share in anchors])
    least = Defense(float(np.clip(wide, FINAL.wide, _MOST_WIDE)), shares.sum(), FINAL.tail)
    return Mixture([each for each, _ in anchors], shares) if anchors else None, least


def _around_the_origin(found: Exploration) -> Affine:
    """As wide as the event is far, in the directions that it takes. It covers what lies between modes."""
    z = found.sample.z
    moments, axes = np.linalg.eigh((z.T * normalized(found.log_ideal)) @ z)
    return Affine(np.zeros(len(axes)), axes * np.sqrt(np.where(moments > _WIDER, moments, 1)))


def _in_whole_steps(weights: Array, is_needed: Array) -> Array:
    steps = np.maximum(np.round(_STEPS * weights / weights.sum()), is_needed)
    steps[steps.argmax()] = max(steps.max() + _STEPS - steps.sum(), 1)
    return steps


def _facing_outward(part: Affine) -> Affine:
    """The same normal, with one coordinate alone crossing its thinnest direction.

    An event's boundary then lies nearly along the other axes, which is what Sobol' points like.
    """
    if part.standard.name != "norm":
        return part
    axes, sizes, _ = np.linalg.svd(part.factor)
    if sizes[-1] < 0.9 * sizes[0]:
        return Affine(part.mean, (axes * sizes)[:, ::-1])
    toward = np.linalg.qr(np.column_stack([part.factor.T @ part.mean, np.eye(part.dim)]))[0]
    return Affine(part.mean, part.factor @ toward)
