"""PyMC models of the kinds in its gallery, with evidences by quadrature. Most data are simulated."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from numpy.random import Generator
from scipy import special, stats

from benchmarks.hierarchy_problems import gaussian_evidence, log_half_normal, log_integral
from samplers.core.arrays import Array


class Known(NamedTuple):
    """`place` turns rows of standard normals into the prior's draws, for nautilus."""

    model: Any
    dim: int
    place: Callable[[Array], Array]
    log_evidence: float


def _half(z: Array) -> Array:
    """A half-normal from a normal score."""
    return -special.ndtri(special.ndtr(-z) / 2)


def _on_a_grid(
    model: Any, dim: int, place: Callable[[Array], Array], f: Callable[..., Array]
) -> Known:
    """`f` is the log likelihood of a column for each parameter. The grid closes in on the mass."""
    low, high = np.full(dim, -6.0), np.full(dim, 6.0)
    for _ in range(4):
        axes = np.linspace(low, high, 70).T
        z = np.column_stack([each.ravel() for each in np.meshgrid(*axes)])
        logs = np.concatenate([f(*place(each).T[:, :, None]) for each in np.array_split(z, 100)])
        logs, step = logs + stats.norm.logpdf(z).sum(axis=1), axes[:, 1] - axes[:, 0]
        inside = z[logs > logs.max() - 20]
        low, high = inside.min(axis=0) - step, inside.max(axis=0) + step
    return Known(model, dim, place, float(special.logsumexp(logs) + np.log(step).sum()))


def logistic_regression(rng: Generator) -> Known:
    dose = rng.uniform(2, 6, 60)
    y = rng.random(60) < special.expit(2 * dose - 8)
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 10), pm.Normal("b", 0, 10)
        pm.Bernoulli("y", logit_p=a + b * dose, observed=y)

    def f(a: Array, b: Array) -> Array:
        return special.log_expit((2 * y - 1) * (a + b * dose)).sum(axis=1)

    return _on_a_grid(model, 2, lambda z: 10 * z, f)


def robust_regression(rng: Generator) -> Known:
    x = rng.uniform(0, 1, 50)
    y = 1 + 2 * x + 0.5 * rng.standard_t(3, 50)
    with pm.Model() as model:
        a, b, scale = pm.Normal("a", 0, 5), pm.Normal("b", 0, 5), pm.HalfNormal("scale", 1)
        pm.StudentT("y", nu=3, mu=a + b * x, sigma=scale, observed=y)

    def f(a: Array, b: Array, scale: Array) -> Array:
        squares = ((y - a - b * x) / scale) ** 2
        return (stats.t.logpdf(0, 3) - 2 * np.log1p(squares / 3) - np.log(scale)).sum(axis=1)

    return _on_a_grid(model, 3, lambda z: np.hstack([5 * z[:, :2], _half(z[:, 2:])]), f)


def normal_mixture(rng: Generator) -> Known:
    """Its three means have six labelings."""
    y = rng.choice([-3.0, 0, 3], 30) + rng.standard_normal(30)
    with pm.Model() as model:
        pm.NormalMixture("y", np.ones(3) / 3, pm.Normal("mean", 0, 4, shape=3), 1, observed=y)

    def f(*means: Array) -> Array:
        densities = sum(np.exp(-((y - each) ** 2) / 2) for each in means) / (3 * np.sqrt(2 * np.pi))
        return np.log(densities + 1e-300).sum(axis=1)

    return _on_a_grid(model, 3, lambda z: 4 * z, f)


def ordinal_regression(rng: Generator) -> Known:
    """PyMC leaves the prior of the ordered cuts with a mass of 1/2."""
    x = rng.standard_normal(80)
    y = np.searchsorted([-1, 1], x + rng.logistic(size=80))
    with pm.Model() as model:
        slope, ordered = pm.Normal("slope", 0, 2), pm.distributions.transforms.ordered
        cuts = pm.Normal("cuts", 0, 2, shape=2, transform=ordered, initval=np.array([-1.0, 1]))
        pm.OrderedLogistic("y", slope * x, cuts, observed=y, compute_p=False)

    def f(slope: Array, low: Array, high: Array) -> Array:
        edges = np.hstack([low - np.inf, low, high, high + np.inf])
        below, above = (special.expit(edges[:, y + k] - slope * x) for k in (0, 1))
        return np.log(above - below + 1e-300).sum(axis=1)

    return _on_a_grid(model, 3, lambda z: 2 * np.hstack([z[:, :1], np.sort(z[:, 1:])]), f)


def _groups(y: Array, errors: Array, is_centered: bool) -> Known:
    with pm.Model() as model:
        mean, spread = pm.Normal("mean", 0, 5), pm.HalfNormal("spread", 1)
        if is_centered:
            effects = pm.Normal("effect", mean, spread, shape=len(y))
        else:
            effects = mean + spread * pm.Normal("effect", shape=len(y))
        pm.Normal("y", effects, errors, observed=y)

    def place(z: Array) -> Array:
        mean, spread = 5 * z[:, :1], _half(z[:, 1:2])
        return np.hstack([mean, spread, mean + spread * z[:, 2:] if is_centered else z[:, 2:]])

    def log_f(log_spread: float) -> float:
        covariance = 25 + np.diag(errors**2 + np.exp(2 * log_spread))
        return stats.multivariate_normal(cov=covariance).logpdf(y) + log_half_normal(log_spread)

    return Known(model, len(y) + 2, place, log_integral(log_f, [(-22, 3)], 201))


def eight_schools(_: Generator) -> Known:
    """The coaching experiments of Rubin (1981), in tens of points, and centered."""
    y, errors = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]]) / 10
    return _groups(y, errors, is_centered=True)


def many_groups(rng: Generator) -> Known:
    errors = rng.integers(1, 20, 85) ** -0.5
    return _groups(rng.normal(1.5, np.hypot(0.4, errors)), errors, is_centered=False)


def _with_two_scales(x: Array, y: Array) -> Known:
    """`y ~ N(spread * x @ effect, noise)`."""
    with pm.Model() as model:
        spread, noise = pm.HalfNormal("spread", 1), pm.HalfNormal("noise", 1)
        pm.Normal("y", spread * (x @ pm.Normal("effect", shape=x.shape[1])), noise, observed=y)

    def place(z: Array) -> Array:
        return np.hstack([_half(z[:, :2]), z[:, 2:]])

    return Known(model, x.shape[1] + 2, place, gaussian_evidence(y, x @ x.T))


def ridge_regression(rng: Generator) -> Known:
    x = rng.standard_normal((60, 12)) + rng.standard_normal((60, 1))
    return _with_two_scales(x, x @ rng.normal(0, 0.5, 12) + rng.standard_normal(60))


def random_walk(rng: Generator) -> Known:
    y = np.cumsum(rng.normal(0, 0.3, 50)) + rng.normal(0, 0.7, 50)
    return _with_two_scales(np.tri(50), y)


GALLERY: dict[str, Callable[[Generator], Known]] = {
    "logistic regression": logistic_regression,
    "robust regression": robust_regression,
    "normal mixture": normal_mixture,
    "ordinal regression": ordinal_regression,
    "eight schools": eight_schools,
    "ridge regression": ridge_regression,
    "random walk": random_walk,
    "85 groups": many_groups,
}
