"""The search for a large posterior's modes: mean-field ascents, held against the maps fitted so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.hierarchical import Hierarchical
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.relabeling import relabelings
from samplers.adaptive.variational.mean_field import MeanField, ascend, elbos_of, fixed_signs
from samplers.core.arrays import Array, as_points

# Up to this dimension, weighted draws can fit every covariance, and tempering finds more modes.
FEW_PARAMETERS = 24
# A mean lies in a map's mode if its standardized followers have at most this mean square, which is 1 for a
# draw; if none of them is farther out than this; and if the head's log density is within this of its top,
# for each leader.
_NEAR, _FARTHEST, _IN_THE_HEAD = 0.25, 2.5, 3.0
# A mode whose ELBO is within so many nats of the best may matter. That is generous, since an ELBO is rough.
_MAY_MATTER = 15.0
_MOST_IMAGES, _FOLLOWED = 80, 2  # relabelings that are tried, and ascended from
_VALLEY = 1.0  # nats


@dataclass
class Search:
    """`ends` are those of all its ascents. Their ELBOs can be compared."""

    latent: LatentProblem
    signs: Array
    ends: list[MeanField]

    @classmethod
    def of(cls, latent: LatentProblem, rng: Generator) -> "Search":
        return cls(latent, fixed_signs(latent.dim, rng), [])

    def run(self, starts: list[MeanField], most: float, known: Sequence[Hierarchical] = ()) -> None:
        """With at most so many calls. An ascent stops at a mode that is `known`."""
        is_known = (lambda means: is_in_a_mode(means, known)) if known else None
        self.ends += ascend(self.latent.within(most), starts, self.signs, is_known)

    def run_from_images(
        self, end: MeanField, known: Sequence[Hierarchical], rng: Generator
    ) -> None:
        """From those of its relabelings that are about as high as it is, and lie in no known mode."""
        latent, most = self.latent, min(_MOST_IMAGES, self.latent.left // 8)
        images = relabelings(end.mean, latent.transform, latent.density.names, most, rng)
        if not len(images := images[~is_in_a_mode(images, known)]):
            return
        heights = latent.log_height(np.vstack([end.mean, images]))
        best = np.argsort(-heights[1:])[:_FOLLOWED]
        best = best[heights[1:][best] > heights[0] - _MAY_MATTER]
        self.run([MeanField(images[k], end.scale / 10) for k in best], latent.left // 2, known)

    def unexplained(
        self, known: Sequence[Hierarchical], anchors: Sequence[MeanField]
    ) -> list[MeanField]:
        """The ends that may matter and lie in no mode that is known, the best first.

        A mean field can settle far from its mode's mass. So the `anchors` are ends whose modes are known.
        """
        least = max((each.elbo for each in self.ends), default=-math.inf) - _MAY_MATTER
        ends = sorted(
            (each for each in self.ends if each.elbo > least), key=lambda each: -each.elbo
        )
        return [
            each
            for each in ends
            if not is_in_a_mode(each.mean[None], known)[0]
            and not any(self._are_joined(each, other) for other in anchors)
        ]

    def _are_joined(self, one: MeanField, other: MeanField) -> bool:
        """Whether no valley lies halfway between two ends."""
        if one is other:
            return True
        mean, scale = (one.mean + other.mean) / 2, np.sqrt(one.scale * other.scale)
        halfway = elbos_of(self.latent, mean[None], scale[None], self.signs)[0]
        return bool(halfway > min(one.elbo, other.elbo) - _VALLEY)


def is_in_a_mode(means: Array, known: Sequence[Hierarchical]) -> Array:
    found = np.zeros(len(means), dtype=bool)
    for fit in known:
        y, x = fit.apart(means)
        e = fit.followers.given(y).standardize(x)[0]
        logs = fit.head.logpdf(as_points(np.vstack([fit.followers.basis.center, y])))
        is_near = (np.mean(e * e, axis=1) < _NEAR) & (np.abs(e).max(axis=1) < _FARTHEST)
        found |= is_near & (logs[1:] > logs[0] - _IN_THE_HEAD * fit.head.dim)
    return found


def mean_field_of(fit: Hierarchical) -> MeanField:
    """A start in the middle of its mode."""
    basis, scale = fit.followers.basis, np.empty(fit.dim)
    log_scales = fit.followers.given(basis.center[None]).log_scale[0]
    scale[fit.order] = np.append(basis.spread / math.sqrt(fit.dim), np.exp(log_scales))
    return MeanField(fit.landmarks()[0], scale)
