"""Random problems with known answers, which nobody chose.

An event is made in standard normal space, turned by a random rotation, and seen through random marginals.
Each of its margins has its own units and its own monotone distortion. Conditional means, far quantiles and
posteriors are disguised in the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

import samplers
from samplers.core.arrays import Array

Margin = Callable[[Array], Array]
Q = stats.norm.sf
LINE = np.linspace(-12, 12, 24_001)
CHANCES = stats.norm.pdf(LINE) * (LINE[1] - LINE[0])
_MARGINALS: list[tuple[dict[str, Any], Margin]] = [  # each with the way back to its score
    ({"name": "norm", "params": {"loc": 3e4, "scale": 2e3}}, lambda x: (x - 3e4) / 2e3),
    ({"name": "lognorm", "params": {"s": 0.4}}, lambda x: np.log(x) / 0.4),
    ({"name": "gumbel_r"}, lambda x: special.ndtri_exp(-np.exp(-x))),
    ({"name": "expon", "params": {"scale": 1e-3}}, lambda x: -special.ndtri_exp(-1e3 * x)),
]


@dataclass(frozen=True)
class Shape:
    """An event of the first `rank` coordinates."""

    name: str
    rank: int
    margin: Margin
    probability: float


@dataclass(frozen=True)
class Generated:
    name: str
    dim: int
    truth: float
    arguments: dict[str, Any]  # for samplers.estimate


def generate(family: str, seed: int) -> Generated:
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    return FAMILIES[family](round(float(np.exp(rng.uniform(np.log(0.7), np.log(100))))), rng)


def distorted(rng: Generator) -> Margin:
    unit, bend = 10 ** rng.uniform(-3, 3), rng.choice([0, 0, 0.3, -0.3])
    return lambda g: unit * (np.expm1(bend * g) / bend if bend else g)


def _planes(dim: int, rng: Generator, is_union: bool) -> Shape:
    """Their normals share one factor, given which they are independent."""
    count = min(int(rng.integers(1 if is_union and dim > 1 else 2, 5)), max(dim - 1, 2))
    if dim <= count:  # no room for a factor, so they are opposite, or at right angles
        loadings = np.zeros(count)
        normals = np.eye(2) if dim == 2 else np.array([[1.0], [-1.0]])
    else:
        loadings = rng.uniform(-0.95, 0.95, count) if is_union else rng.uniform(0, 0.9, count)
        normals = np.column_stack([loadings, np.diag(np.sqrt(1 - loadings**2))])
    spread, wanted = rng.uniform(0, 0.7, count), 10 ** rng.uniform(-7, -2)

    def offsets(base: float) -> Array:
        return (
            np.array([base, -base - 0.3 - spread[1]])
            if dim == 1 and not is_union
            else base + spread
        )

    def probability(base: float) -> float:
        if dim == 1:
            return float(Q(offsets(base)).sum() - (not is_union))
        given = Q((offsets(base) - np.outer(LINE, loadings)) / np.sqrt(1 - loadings**2))
        return float(
            CHANCES @ (-np.expm1(np.log1p(-given).sum(axis=1)) if is_union else given.prod(axis=1))
        )

    base = optimize.brentq(
        lambda base: probability(base) - wanted, 0 if dim == 1 else -2, 7, xtol=1e-3
    )
    own, at = [distorted(rng) for _ in range(count)], offsets(base)

    def margin(z: Array) -> Array:
        parts = [bent(g) for bent, g in zip(own, (at - z @ normals.T).T, strict=True)]
        return np.min(parts, axis=0) if is_union else np.max(parts, axis=0)

    return Shape(
        f"{count} {'or' if is_union else 'and'}", normals.shape[1], margin, probability(base)
    )


def quadric(dim: int, rng: Generator, probability: float | None = None) -> Shape:
    kind = rng.choice(["bowl", "dome", "ball", "outside"] if dim > 1 else ["ball", "outside"])
    rank, wanted, bent = (
        min(int(rng.integers(2, 7)), dim),
        10 ** rng.uniform(-7, -2),
        distorted(rng),
    )
    wanted = probability or wanted
    if kind == "outside":
        radius = np.sqrt(stats.chi2.isf(wanted, rank))
        return Shape(
            f"outside {rank}", rank, lambda z: bent(radius - np.linalg.norm(z, axis=1)), wanted
        )
    if kind == "ball":
        radius = max(
            rng.uniform(1, 3), np.sqrt(stats.chi2.ppf(2 * wanted, rank)) if probability else 0
        )
        far = optimize.brentq(lambda c: stats.ncx2.cdf(radius**2, rank, c * c) - wanted, 0.01, 12)
        center = far * np.eye(rank)[0]
        return Shape(
            f"ball {rank}",
            rank,
            lambda z: bent(np.linalg.norm(z - center, axis=1) - radius),
            wanted,
        )
    curve = rng.uniform(0.02, 0.6) if kind == "bowl" else -rng.uniform(0.01, 0.2)
    radii = np.linspace(0, 14, 7001)[:-1] + 0.001
    chances = stats.chi.pdf(radii, rank - 1) * 0.002
    offset = optimize.brentq(lambda b: chances @ Q(b + curve * radii**2) - wanted, -3, 15)

    def margin(z: Array) -> Array:
        return bent(offset - z[:, 0] + curve * (z[:, 1:] ** 2).sum(axis=1))

    return Shape(f"{kind} {rank}", rank, margin, wanted)


def _mixed(dim: int, rng: Generator) -> Shape:
    """A half-space or a quadric, about as likely as each other."""
    if dim == 1:
        return _planes(dim, rng, is_union=True)
    curved, bent = quadric(dim - 1, rng), distorted(rng)
    flat = curved.probability * 10 ** rng.uniform(-1, 0.7)
    offset = stats.norm.isf(flat)

    def margin(z: Array) -> Array:
        return np.minimum(curved.margin(z[:, 1:]), bent(offset - z[:, 0]))

    return Shape(
        f"plane or {curved.name}", curved.rank + 1, margin, flat + curved.probability * (1 - flat)
    )


def disguised(rank: int, dim: int, rng: Generator) -> tuple[dict[str, Any], Margin]:
    """Inputs with random marginals, and the map from their values to `rank` standard normals."""
    rotation = np.linalg.qr(rng.standard_normal((dim, rank)))[0]
    if rng.random() < 0.25:  # a few inputs decide it
        rotation = np.eye(dim)[:, rng.permutation(dim)[:rank]]
    groups = [
        part for part in np.split(np.arange(dim), np.sort(rng.integers(0, dim + 1, 3))) if len(part)
    ]
    kinds = [_MARGINALS[k] for k in rng.permutation(len(_MARGINALS))[: len(groups)]]
    inputs = {
        f"u{k}": spec | {"size": len(part)}
        for k, (part, (spec, _)) in enumerate(zip(groups, kinds, strict=True))
    }

    def normals(x: Array) -> Array:
        rows = x.reshape(len(x), dim)
        z = np.hstack([back(rows[:, part]) for part, (_, back) in zip(groups, kinds, strict=True)])
        return z.clip(-40, 40) @ rotation

    return inputs, normals


def _event(shape: Shape, dim: int, rng: Generator) -> Generated:
    inputs, normals = disguised(shape.rank, dim, rng)

    def model(x: Array) -> Array:
        return shape.margin(normals(x))

    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "of": model}
    return Generated(shape.name, dim, shape.probability, arguments)


def _rough(dim: int, rng: Generator) -> Generated:
    """One or two half-spaces, through a model that gives a boolean or a count."""
    offsets = rng.uniform(2.3, 4.5) + rng.uniform(0, 0.5, min(int(rng.integers(1, 3)), dim))
    kind = rng.choice(["boolean", "count"])

    def margin(z: Array) -> Array:
        gap = (offsets - z).min(axis=1)
        return gap <= 0 if kind == "boolean" else np.floor(4 * gap) + 0.5

    shape = Shape(f"{len(offsets)} as a {kind}", len(offsets), margin, 1 - np.prod(Q(-offsets)))
    return _event(shape, dim, rng)


def _conditional(dim: int, rng: Generator) -> Generated:
    """The mean of a load, given that it or one of up to two others is far out."""
    offsets = rng.uniform(2.3, 5) + rng.uniform(0, 0.5, min(int(rng.integers(1, 4)), dim))
    bent, (inputs, normals) = distorted(rng), disguised(len(offsets), dim, rng)
    truth = 3 + stats.norm.pdf(offsets[0]) * np.prod(Q(-offsets[1:])) / (1 - np.prod(Q(-offsets)))

    def model(x: Array) -> dict[str, Array]:
        z = normals(x)
        return {"load": 3 + z[:, 0], "margin": bent((offsets - z).min(axis=1))}

    arguments = {"target": samplers.joint(inputs), "estimand": "mean", "model": model}
    arguments |= {"of": "load", "given": "margin <= 0"}
    return Generated(f"{len(offsets)} or", dim, truth, arguments)


def _quantile(dim: int, rng: Generator) -> Generated:
    """A far quantile of the largest of up to three lognormal loads."""
    offsets = rng.uniform(0, 0.5, min(int(rng.integers(1, 4)), dim))
    tail, (inputs, normals) = 10 ** rng.uniform(-6, -2.3), disguised(len(offsets), dim, rng)
    level = optimize.brentq(lambda t: 1 - np.prod(Q(-t - offsets)) - tail, 0, 8, xtol=1e-12)

    def model(x: Array) -> Array:
        return np.exp((normals(x) - offsets).max(axis=1) / 2)

    arguments = {"target": samplers.joint(inputs), "estimand": "quantile", "of": model}
    return Generated(f"{len(offsets)} loads", dim, np.exp(level / 2), arguments | {"p": 1 - tail})


def _posterior(dim: int, rng: Generator) -> Generated:
    """The evidence of one to three narrow modes, each of which waves along its first two axes."""
    dim, count = 2 + dim // 4, int(rng.integers(1, 4))
    inputs, normals = disguised(dim, dim, rng)
    centers = rng.standard_normal((count, dim))
    widths = 10 ** rng.uniform(-1.5, -0.3, dim) * np.exp(rng.uniform(-0.2, 0.2, (count, 1)))
    wave = rng.choice([0, 1, 3]) * widths[:, 1]

    def middle(first: Array) -> Array:
        """Of the second coordinate, for each mode."""
        return centers[:, 1] + wave * np.sin((first[:, None] - centers[:, 0]) / widths[:, 0])

    # Each mode's mass under the prior, with all but the first coordinate integrated by formula.
    first = stats.norm.pdf(LINE[:, None], centers[:, 0], widths[:, 0])
    second = stats.norm.pdf(middle(LINE), 0, np.hypot(1, widths[:, 1]))
    rest = stats.norm.logpdf(centers[:, 2:], 0, np.hypot(1, widths[:, 2:])).sum(axis=1)
    truth, shares = rng.uniform(-300, 300), rng.dirichlet(np.full(count, 3))
    log_tops = truth + np.log(shares) - np.log(CHANCES @ (first * second)) - rest
    log_tops -= np.log(widths * np.sqrt(2 * np.pi)).sum(axis=1)

    def log_likelihood(x: Array) -> Array:
        z = normals(x)
        offsets = z[:, None] - centers
        offsets[..., 1] = z[:, 1:2] - middle(z[:, 0])
        return special.logsumexp(log_tops - ((offsets / widths) ** 2).sum(axis=2) / 2, axis=1)

    arguments = {"target": samplers.posterior(inputs, log_likelihood), "estimand": "log_normalizer"}
    return Generated(f"{count} modes", dim, truth, arguments)


def _integral(dim: int, rng: Generator) -> Generated:
    """One to three of Genz's Gaussian, product or continuous peaks in the unit cube."""
    dim, count = 2 + dim // 12, int(rng.integers(1, 4))
    kind = str(rng.choice(["norm", "cauchy", "laplace"]))
    centers, widths = rng.uniform(0.1, 0.9, (count, dim)), 10 ** rng.uniform(-1.7, -0.7, (count, 1))
    peaks, shares = getattr(stats, kind)(centers, widths), rng.dirichlet(np.full(count, 3))

    def integrand(x: Array) -> Array:
        return peaks.pdf(x.reshape(len(x), 1, dim)).prod(axis=2) @ shares

    truth = (peaks.cdf(1) - peaks.cdf(0)).prod(axis=1) @ shares
    cube = samplers.density(pdf="1", support=(0, 1), dim=dim)
    arguments = {"target": cube, "estimand": "integral", "of": integrand}
    return Generated(f"{count} {kind}", dim, truth, arguments)


def _rare_loss(dim: int, rng: Generator) -> Generated:
    """The mean of a smooth function and a rare loss, which begins with a jump or a kink past a plane."""
    dim, distance, share = 2 + dim // 6, rng.uniform(3.3, 4.8), rng.uniform(0.2, 0.6)
    directions = rng.standard_normal((dim, 2))
    directions /= np.linalg.norm(directions, axis=0)
    power, kind = int(rng.integers(1, 3)), str(rng.choice(["jump", "kink"]))
    mean = Q(distance) if kind == "jump" else stats.norm.pdf(distance) - distance * Q(distance)

    def loss(x: Array) -> Array:
        smooth, rare = (x @ directions).T
        excess = rare > distance if kind == "jump" else np.maximum(rare - distance, 0)
        return smooth**power + share / mean * excess

    target = stats.multivariate_normal(np.zeros(dim))
    arguments = {"target": target, "estimand": "mean", "of": loss, "vectorized": True}
    return Generated(kind, dim, power - 1 + share, arguments)


def _mixture(dim: int, rng: Generator) -> Generated:
    """The evidence of two to four normal peaks, 2 to 8 widths from the origin, in units of their own."""
    count, units = int(rng.integers(2, 5)), 10 ** rng.uniform(-1, 1, dim)
    centers = rng.standard_normal((count, dim))
    centers *= rng.uniform(2, 8, (count, 1)) / np.linalg.norm(centers, axis=1, keepdims=True)
    widths, truth = np.exp(rng.uniform(-0.5, 0.5, count) / np.sqrt(dim)), rng.uniform(-300, 300)
    log_tops = np.log(rng.dirichlet(np.full(count, 3))) - dim * np.log(widths * np.sqrt(2 * np.pi))

    def logpdf(x: Array) -> Array:
        squares = ((x.reshape(len(x), 1, dim) / units - centers) ** 2).sum(axis=2) / widths**2
        return special.logsumexp(log_tops - squares / 2, axis=1) - np.log(units).sum() + truth

    arguments = {"target": samplers.density(logpdf=logpdf, dim=dim), "estimand": "log_normalizer"}
    return Generated(f"{count} peaks", dim, truth, arguments)


FAMILIES: dict[str, Callable[[int, Generator], Generated]] = {
    "unions": lambda dim, rng: _event(_planes(dim, rng, is_union=True), dim, rng),
    "intersections": lambda dim, rng: _event(_planes(dim, rng, is_union=False), dim, rng),
    "quadrics": lambda dim, rng: _event(quadric(dim, rng), dim, rng),
    "mixed shapes": lambda dim, rng: _event(_mixed(dim, rng), dim, rng),
    "mixtures": _mixture,
    "rough margins": _rough,
    "conditional means": _conditional,
    "far quantiles": _quantile,
    "posteriors": _posterior,
    "integrals": _integral,
    "rare losses": _rare_loss,
}
