"""Fits a mixture of normals to weighted points by EM, trusting the points only as far as they go."""

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array, effective_size, log_sum, relative
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture

_MOST_CHANGE = 16.0  # the factor by which one step may change a variance
_MOST_POINTS = 5000  # more would sharpen the fit less than they slow it
_MOST_COMPONENTS = 24
_LEAST_WEIGHT = 1e-9
_LEAST_GAIN = 0.004  # in nats for each point, to be worth another component


class NormalMixture(Mixture):
    components: list[Affine]


def thinned(z: Array, log_weights: Array, rng: Generator) -> tuple[Array, Array]:
    """A few thousand points that stand for them all: the heavy ones, and a share of the light."""
    weights = np.exp(log_weights - log_weights.max())
    if (weights > 0).sum() <= _MOST_POINTS:
        return z[weights > 0], log_weights[weights > 0]
    # The root keeps enough points of a light component for it to be fitted too.
    chances = np.minimum(np.sqrt(weights) * _MOST_POINTS / np.sqrt(weights).sum(), 1)
    kept = rng.random(len(z)) < chances
    return z[kept], log_weights[kept] - np.log(chances[kept])


def capped(log_weights: Array, wanted: float) -> Array:
    """With the largest cut down to one level, if that is needed to make them worth `wanted` draws."""
    ranked = np.sort(log_weights[log_weights > -np.inf])[::-1]
    for count in 2 ** np.arange(0, np.log2(len(ranked)), 0.5):
        if effective_size(relative(np.minimum(ranked, level := ranked[int(count) - 1]))) >= wanted:
            return np.minimum(log_weights, level)
    return np.minimum(log_weights, ranked[-1])


def least_variance(logs: Array, log_squares: Array, weights: Array, least: Array) -> Array:
    """The weights of a mixture that give importance sampling the least second moment.

    At some draws, `logs` has a row of log densities for each component, and `log_squares` is that of
    the goal squared over the draws' own density. No weight falls below its `least`.
    """
    top = logs.max(axis=0)
    densities, squares = np.exp(logs - top), relative(log_squares - top)
    for _ in range(30):  # the best weights are a fixed point of this step
        weights = weights * np.sqrt(densities @ (squares / (weights @ densities) ** 2))
        weights = np.maximum(weights / weights.sum(), least)
    return weights


def em_step(mixture: NormalMixture, z: Array, log_weights: Array) -> NormalMixture:
    parts = mixture.log_parts(z)
    log_shares = parts - log_sum(parts, axis=0)
    log_masses = log_sum(log_shares + log_weights, axis=1)
    weights = np.exp(log_masses - log_sum(log_masses))
    kept = np.flatnonzero(weights > _LEAST_WEIGHT)
    fits = [_refitted(mixture.components[k], z, log_shares[k], log_weights) for k in kept]
    return NormalMixture(fits, weights[kept])


def without_twins(mixture: NormalMixture) -> NormalMixture:
    """Components that have come to lie on top of a heavier one give it their weight."""
    kept: dict[int, float] = {}
    for k in np.argsort(-mixture.weights):
        twin = next((j for j in kept if _overlap(mixture.components[j], mixture.components[k])), k)
        kept[twin] = kept.get(twin, 0.0) + mixture.weights[k]
    return NormalMixture([mixture.components[k] for k in kept], np.array(list(kept.values())))


def split_if_better(
    mixture: NormalMixture, z: Array, log_weights: Array, rng: Generator
) -> NormalMixture:
    """Cut in two each component whose points two normals fit better than chance would explain."""
    dim = mixture.dim
    settings = dim * (dim + 3) / 2
    parts = mixture.log_parts(z)
    components: list[Affine] = []
    weights: list[float] = []
    for k, log_own in enumerate(parts - log_sum(parts, axis=0) + log_weights):
        best = NormalMixture([mixture.components[k]], np.ones(1))
        near = log_own > log_own.max() - 12
        own, logs = np.exp(log_own[near] - log_own.max()), log_own[near]
        size = effective_size(own)
        room = len(components) + len(parts) - k < _MOST_COMPONENTS
        if room and size > 8 * settings and mixture.weights[k] > 0.01:
            bar = np.average(best.logpdf(z[near]), weights=own) + _LEAST_GAIN + settings / size
            for _ in range(2):
                pair = _halves(mixture.components[k], z[near], own, rng)
                for _ in range(8):
                    pair = em_step(pair, z[near], logs)
                if (fit := np.average(pair.logpdf(z[near]), weights=own)) > bar:
                    best, bar = pair, fit
        components += best.components
        weights += list(best.weights * mixture.weights[k])
    return NormalMixture(components, np.array(weights))


def _refitted(old: Affine, z: Array, log_shares: Array, log_weights: Array) -> Affine:
    dim = old.dim
    r = _tempered(log_shares, log_weights, 10 + 3 * dim)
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
        reach, typical = 1.2 * np.sqrt(dim / size), np.median(variances)
        noise = np.abs(np.sqrt(np.abs(variances) / typical) - 1) < reach
        variances[noise] = variances[noise].sum() / max(noise.sum(), 1)
    variances = np.clip(variances, 1 / _MOST_CHANGE, _MOST_CHANGE) ** (size / (size + dim + 2))
    return Affine(old.place(mean[None])[0], old.factor @ (axes * np.sqrt(variances)) @ axes.T)


def _tempered(log_shares: Array, log_weights: Array, wanted: float) -> Array:
    """A component's weights, flattened until enough points count. It then moves part of the way."""
    for power in (1, 0.7, 0.5, 0.3, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-5):
        logs = log_shares + power * log_weights
        weights = np.exp(logs - logs.max())
        if effective_size(weights) >= min(wanted, len(logs) / 4):
            break
    return weights


def _halves(whole: Affine, z: Array, weights: Array, rng: Generator) -> NormalMixture:
    """Two normals side by side, along a direction in which the points are likely to be lumpy."""
    v = whole.standardize(z)
    direction = v[rng.choice(len(v), p=(p := weights * (v * v).sum(axis=1) ** 2) / p.sum())]
    direction = direction / np.linalg.norm(direction)
    factor = whole.factor @ (np.eye(whole.dim) - 0.3 * np.outer(direction, direction))
    means = whole.place(0.7 * np.array([direction, -direction]))
    return NormalMixture([Affine(mean, factor) for mean in means], np.ones(2))


def _overlap(a: Affine, b: Affine) -> bool:
    apart = max(
        np.linalg.norm(one.standardize(other.mean[None])) for one, other in ((a, b), (b, a))
    )
    return bool(apart < 1 and abs(a.log_volume - b.log_volume) < 0.5 * np.sqrt(a.dim))
