"""NumPyro models of many parameters whose evidence is known, since all but two or three integrate out."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpy.random import Generator
from scipy import special, stats

from samplers.core.arrays import Array


class Known(NamedTuple):
    model: Callable[[], None]
    log_evidence: float


def log_integral(
    log_f: Callable[..., float], ranges: list[tuple[float, float]], count: int = 41
) -> float:
    """By the trapezoidal rule, on a box that is shrunk three times around the mass."""
    for _ in range(4):
        axes = [np.linspace(*each, count) for each in ranges]
        logs = np.vectorize(log_f)(*np.meshgrid(*axes, indexing="ij"))
        inside = np.nonzero(logs > logs.max() - 18)
        ranges = [
            (axis[max(own.min() - 1, 0)], axis[min(own.max() + 1, count - 1)])
            for axis, own in zip(axes, inside, strict=True)
        ]
    return float(special.logsumexp(logs) + sum(np.log(axis[1] - axis[0]) for axis in axes))


def log_half_normal(log_scale: float) -> float:
    """As a density of the log."""
    return 0.5 * np.log(2 / np.pi) - np.exp(2 * log_scale) / 2 + log_scale


def _effects(name: str, count: int, is_centered: bool, mean: Array | float) -> Array:
    spread = numpyro.sample(f"{name}_spread", dist.HalfNormal(1))
    if is_centered:
        return numpyro.sample(name, dist.Normal(mean, spread).expand([count]))
    return mean + spread * numpyro.sample(name, dist.Normal().expand([count]))


def normal_groups(count: int, rng: Generator, spread: float, is_centered: bool) -> Known:
    """Each group's mean is measured with a known error near 1."""
    errors = rng.uniform(0.5, 1.5, count)
    y = 1 + spread * rng.standard_normal(count) + errors * rng.standard_normal(count)

    def model() -> None:
        means = _effects("group", count, is_centered, numpyro.sample("mean", dist.Normal(0, 5)))
        numpyro.sample("y", dist.Normal(means, errors), obs=y)

    def log_f(log_spread: float) -> float:
        variances = errors**2 + np.exp(2 * log_spread)
        precision, pull = 1 / 25 + (1 / variances).sum(), (y / variances).sum()
        logs = stats.norm.logpdf(y, 0, np.sqrt(variances)).sum() + log_half_normal(log_spread)
        return logs + pull**2 / precision / 2 - np.log(25 * precision) / 2

    return Known(model, log_integral(log_f, [(-22, 4)], 801))


def counts_in_groups(count: int, rng: Generator, is_binomial: bool, is_centered: bool) -> Known:
    """A logistic or a log-linear model with an effect for each group, and few data in each.

    Its evidence is right only with enough groups to rule out a spread under 0.05.
    """
    trials, effects = rng.integers(3, 20, count), -0.5 + 0.8 * rng.standard_normal(count)
    y = (
        rng.binomial(trials, special.expit(effects))
        if is_binomial
        else rng.poisson(3 * np.exp(effects))
    )

    def model() -> None:
        own = _effects("group", count, is_centered, numpyro.sample("mean", dist.Normal(0, 2)))
        law = dist.Binomial(trials, logits=own) if is_binomial else dist.Poisson(3 * jnp.exp(own))
        numpyro.sample("y", law, obs=y)

    kinds, repeats = np.unique([y, trials], axis=1, return_counts=True)
    grid = np.linspace(-9, 7, 641)[:, None]
    chances = (
        stats.binom.pmf(*kinds, special.expit(grid))
        if is_binomial
        else stats.poisson.pmf(kinds[0], 3 * np.exp(grid))
    )

    def log_f(mean: float, log_spread: float) -> float:
        weights = special.softmax(-(((grid[:, 0] - mean) / np.exp(log_spread)) ** 2) / 2)
        priors = stats.norm.logpdf(mean, 0, 2) + log_half_normal(log_spread)
        return repeats @ np.log(weights @ chances + 1e-300) + priors

    return Known(model, log_integral(log_f, [(-3, 2), (-3, 1)]))


def rates_in_groups(count: int, rng: Generator) -> Known:
    """Beta-binomial, with rates so small that many groups count nothing."""
    trials = rng.integers(10, 50, count)
    y = rng.binomial(trials, rng.beta(2.4, 14, count))

    def model() -> None:
        a, b = (numpyro.sample(name, dist.LogNormal(1, 1.5)) for name in "ab")
        rates = numpyro.sample("rate", dist.Beta(a, b).expand([count]))
        numpyro.sample("y", dist.Binomial(trials, rates), obs=y)

    def log_f(log_a: float, log_b: float) -> float:
        logs = stats.betabinom.logpmf(y, trials, np.exp(log_a), np.exp(log_b))
        return logs.sum() + stats.norm.logpdf([log_a, log_b], 1, 1.5).sum()

    return Known(model, log_integral(log_f, [(-3, 7), (-3, 9)], 61))


def gaussian_evidence(y: Array, covariance: Array) -> float:
    """Of `y ~ N(0, spread^2 covariance + noise^2 I)`, where both scales are half-normal."""
    sizes, axes = np.linalg.eigh(covariance)
    squares = (y @ axes) ** 2

    def log_f(log_spread: float, log_noise: float) -> float:
        variances = np.exp(2 * log_spread) * sizes.clip(0) + np.exp(2 * log_noise)
        logs = -(np.log(2 * np.pi * variances) + squares / variances).sum() / 2
        return logs + log_half_normal(log_spread) + log_half_normal(log_noise)

    return log_integral(log_f, [(-20, 3), (-6, 3)], 81)


def random_walk(count: int, rng: Generator, is_centered: bool) -> Known:
    """Seen through noise. Its steps and its noise have unknown sizes."""
    y = np.cumsum(0.3 * rng.standard_normal(count)) + 0.7 * rng.standard_normal(count)

    def model() -> None:
        if is_centered:
            step = numpyro.sample("step", dist.HalfNormal(1))
            level = numpyro.sample("level", dist.GaussianRandomWalk(step, count))
        else:
            level = jnp.cumsum(_effects("step", count, False, 0.0))
        numpyro.sample("y", dist.Normal(level, numpyro.sample("noise", dist.HalfNormal(1))), obs=y)

    times = np.arange(1.0, count + 1)
    return Known(model, gaussian_evidence(y, np.minimum.outer(times, times)))


def ridge_regression(count: int, rng: Generator) -> Known:
    """With correlated predictors, and three observations for each."""
    x = rng.standard_normal((3 * count, count)) + rng.standard_normal((3 * count, 1))
    y = x @ (0.2 * rng.standard_normal(count)) + rng.standard_normal(len(x))

    def model() -> None:
        fitted = x @ _effects("slope", count, True, 0.0)
        numpyro.sample("y", dist.Normal(fitted, numpyro.sample("noise", dist.HalfNormal(1))), obs=y)

    return Known(model, gaussian_evidence(y, x @ x.T))


def crossed_effects(count: int, rng: Generator, is_centered: bool) -> Known:
    """A full table, with an effect for each row and for each column."""
    rows, columns = count - count // 5, count // 5
    y = (
        rng.normal(0, 0.5, (rows, 1))
        + rng.normal(0, 0.3, columns)
        + rng.standard_normal((rows, columns))
    )

    def model() -> None:
        means = _effects("row", rows, is_centered, 0.0)[:, None] + _effects(
            "column", columns, is_centered, 0.0
        )
        numpyro.sample("y", dist.Normal(means, 1), obs=y)

    # The analysis of variance: the grand mean, the rows, the columns and the rest are independent.
    grand = y.mean() ** 2 * y.size
    squares = np.array([grand, y.mean(axis=1).var() * y.size, y.mean(axis=0).var() * y.size])
    rest = -(y.size * np.log(2 * np.pi) + (y**2).sum() - squares.sum()) / 2

    def log_f(of_rows: float, of_columns: float) -> float:
        a, b = columns * np.exp(2 * of_rows), rows * np.exp(2 * of_columns)
        variances = 1 + np.array([a + b, a, b])
        logs = -(np.log(variances) @ [1, rows - 1, columns - 1] + (squares / variances).sum()) / 2
        return logs + rest + log_half_normal(of_rows) + log_half_normal(of_columns)

    return Known(model, log_integral(log_f, [(-20, 2), (-20, 2)], 81))


def either_sign(count: int, rng: Generator) -> Known:
    """A scale with a normal prior, so that there are two modes."""
    y = 1.5 * rng.standard_normal(count)

    def model() -> None:
        effects = numpyro.sample("scale", dist.Normal()) * numpyro.sample(
            "z", dist.Normal().expand([count])
        )
        numpyro.sample("y", dist.Normal(effects, 1), obs=y)

    def log_f(log_scale: float) -> float:
        return stats.norm.logpdf(y, 0, np.hypot(1, np.exp(log_scale))).sum() + log_half_normal(
            log_scale
        )

    return Known(model, log_integral(log_f, [(-22, 3)], 801))


HIERARCHIES: dict[str, Callable[[int, Generator], Known]] = {
    "weak data, centered": partial(normal_groups, spread=0.1, is_centered=True),
    "weak data, not centered": partial(normal_groups, spread=0.1, is_centered=False),
    "strong data, centered": partial(normal_groups, spread=4.0, is_centered=True),
    "strong data, not centered": partial(normal_groups, spread=4.0, is_centered=False),
    "logistic, not centered": partial(counts_in_groups, is_binomial=True, is_centered=False),
    "Poisson, centered": partial(counts_in_groups, is_binomial=False, is_centered=True),
    "beta-binomial": rates_in_groups,
    "random walk, centered": partial(random_walk, is_centered=True),
    "random walk, not centered": partial(random_walk, is_centered=False),
    "ridge regression": ridge_regression,
    "crossed effects": partial(crossed_effects, is_centered=False),
    "either sign": either_sign,
}
