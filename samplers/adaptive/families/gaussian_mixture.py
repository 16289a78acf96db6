"""A Gaussian mixture, fitted to weighted points by EM (Cappé, Douc, Guillin, Marin and Robert, 2008).

A step shares each point's weight among the components by their densities there, and gives each component the
weighted mean and covariance of its share. Importance weights may be worth only a few points, so a
covariance moves only as far as its effective number of points can vouch for.
"""

import math

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array, log_sum
from samplers.core.weights import effective_size, relative
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture

FITTED_POINTS = 5000  # more would sharpen a fit less than they slow it
MOST_COMPONENTS = 24
_MOST_CHANGE = 16.0  # the factor by which one step may change a variance
_LEAST_WEIGHT = 1e-9
_LEAST_GAIN = 0.004  # in nats for each point, to be worth another component


class GaussianMixture(Mixture):
    components: list[Affine]

    @classmethod
    def standard(cls, dim: int) -> "GaussianMixture":
        return cls([unit_normal(dim)], np.ones(1))

    def moments(self) -> tuple[Array, Array]:
        """Its mean, and a factor of its covariance, found without squaring the condition number."""
        mean = self.weights @ np.array([each.mean for each in self.components])
        parts = [
            math.sqrt(weight) * np.column_stack([each.factor, each.mean - mean])
            for each, weight in zip(self.components, self.weights, strict=True)
        ]
        return mean, np.linalg.qr(np.hstack(parts).T).R.T


def unit_normal(dim: int, scale: float = 1.0) -> Affine:
    return Affine(np.zeros(dim), scale * np.eye(dim))


def refitted(
    mixture: GaussianMixture, z: Array, log_weights: Array, rng: Generator | None
) -> GaussianMixture:
    """After a few steps of EM. With `rng`, components that fit their points badly are split too."""
    mixture = em_step(without_twins(mixture), z, log_weights)
    if rng:
        mixture = em_step(split_if_better(mixture, z, log_weights, rng), z, log_weights)
    return em_step(mixture, z, log_weights)


def em_step(mixture: GaussianMixture, z: Array, log_weights: Array) -> GaussianMixture:
    """One step, on rows `z`. A component that is left with no weight is dropped."""
    parts = mixture.log_parts(z)
    log_shares = parts - log_sum(parts, axis=0)
    log_masses = log_sum(log_shares + log_weights, axis=1)
    weights = np.exp(log_masses - log_sum(log_masses))
    kept = np.flatnonzero(weights > _LEAST_WEIGHT)
    fits = [_moved(mixture.components[k], z, log_shares[k] + log_weights) for k in kept]
    return GaussianMixture(fits, weights[kept])


def without_twins(mixture: GaussianMixture) -> GaussianMixture:
    """Components that have come to lie on top of a heavier one give it their weight."""
    kept: dict[int, float] = {}
    for k in np.argsort(-mixture.weights):
        twin = next((j for j in kept if _overlap(mixture.components[j], mixture.components[k])), k)
        kept[twin] = kept.get(twin, 0.0) + mixture.weights[k]
    return GaussianMixture([mixture.components[k] for k in kept], np.array(list(kept.values())))


def split_if_better(
    mixture: GaussianMixture, z: Array, log_weights: Array, rng: Generator
) -> GaussianMixture:
    """Cut in two each component whose points two normals fit better, by Akaike's criterion."""
    dim = mixture.dim
    parameters = dim * (dim + 3) / 2
    parts = mixture.log_parts(z)
    components: list[Affine] = []
    weights: list[float] = []
    for k, log_own in enumerate(parts - log_sum(parts, axis=0) + log_weights):
        best = GaussianMixture([mixture.components[k]], np.ones(1))
        near = log_own > log_own.max() - 12
        own, logs = np.exp(log_own[near] - log_own.max()), log_own[near]
        size = effective_size(own)
        room = len(components) + len(parts) - k < MOST_COMPONENTS
        if room and size > 8 * parameters and mixture.weights[k] > 0.01:
            bar = np.average(best.logpdf(z[near]), weights=own) + _LEAST_GAIN + parameters / size
            for _ in range(2):
                pair = _halves(mixture.components[k], z[near], own, rng)
                for _ in range(8):
                    pair = em_step(pair, z[near], logs)
                if (fit := np.average(pair.logpdf(z[near]), weights=own)) > bar:
                    best, bar = pair, fit
        components += best.components
        weights += list(best.weights * mixture.weights[k])
    return GaussianMixture(components, np.array(weights))


def _moved(old: Affine, z: Array, log_weights: Array) -> Affine:
    """One component's new mean and covariance, worked out in its old standard coordinates."""
    dim = old.dim
    r = relative(log_weights)
    size, r = effective_size(r), r / r.sum()
    v = old.standardize(z[r > 1e-12])
    r = r[r > 1e-12]
    mean = r @ v
    centered = v - mean
    variances, axes = np.linalg.eigh((centered.T * r) @ centered)
    if size < 2 * dim + 4:
        variances = np.ones(dim)
    elif dim > 2:
        # Noise alone spreads equal variances over this range (Marchenko and Pastur).
        spread, typical = 1.2 * np.sqrt(dim / size), np.median(variances)
        noise = np.abs(np.sqrt(np.abs(variances) / typical) - 1) < spread
        variances[noise] = variances[noise].sum() / max(noise.sum(), 1)
    variances = np.clip(variances, 1 / _MOST_CHANGE, _MOST_CHANGE) ** (size / (size + dim + 2))
    return Affine(old.place(mean[None])[0], old.factor @ (axes * np.sqrt(variances)) @ axes.T)


def _halves(whole: Affine, z: Array, weights: Array, rng: Generator) -> GaussianMixture:
    """Two normals side by side, along a direction in which the points are likely to be lumpy."""
    v = whole.standardize(z)
    direction = v[rng.choice(len(v), p=(p := weights * (v * v).sum(axis=1) ** 2) / p.sum())]
    direction = direction / np.linalg.norm(direction)
    factor = whole.factor @ (np.eye(whole.dim) - 0.3 * np.outer(direction, direction))
    means = whole.place(0.7 * np.array([direction, -direction]))
    return GaussianMixture([Affine(mean, factor) for mean in means], np.ones(2))


def _overlap(a: Affine, b: Affine) -> bool:
    apart = max(
        np.linalg.norm(one.standardize(other.mean[None])) for one, other in ((a, b), (b, a))
    )
    return bool(apart < 1 and abs(a.log_volume - b.log_volume) < 0.5 * np.sqrt(a.dim))
