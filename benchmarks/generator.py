"""Random problems with known answers, which nobody chose.

An event is made in standard normal space, turned by a random rotation, and seen through random marginals.
Each of its margins has its own units and its own monotone distortion.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

import samplers
from samplers.basics.arrays import Array

Margin = Callable[[Array], Array]
Q = stats.norm.sf
_LINE = np.linspace(-12, 12, 24_001)
_CHANCES = stats.norm.pdf(_LINE) * (_LINE[1] - _LINE[0])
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


def _distorted(rng: Generator) -> Margin:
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
        given = Q((offsets(base) - np.outer(_LINE, loadings)) / np.sqrt(1 - loadings**2))
        return float(
            _CHANCES @ (-np.expm1(np.log1p(-given).sum(axis=1)) if is_union else given.prod(axis=1))
        )

    base = optimize.brentq(
        lambda base: probability(base) - wanted, 0 if dim == 1 else -2, 7, xtol=1e-3
    )
    own, at = [_distorted(rng) for _ in range(count)], offsets(base)

    def margin(z: Array) -> Array:
        parts = [bent(g) for bent, g in zip(own, (at - z @ normals.T).T, strict=True)]
        return np.min(parts, axis=0) if is_union else np.max(parts, axis=0)

    return Shape(
        f"{count} {'or' if is_union else 'and'}", normals.shape[1], margin, probability(base)
    )


def _quadric(dim: int, rng: Generator) -> Shape:
    kind = rng.choice(["bowl", "dome", "ball", "outside"] if dim > 1 else ["ball", "outside"])
    rank, wanted, bent = (
        min(int(rng.integers(2, 7)), dim),
        10 ** rng.uniform(-7, -2),
        _distorted(rng),
    )
    if kind == "outside":
        radius = np.sqrt(stats.chi2.isf(wanted, rank))
        return Shape(
            f"outside {rank}", rank, lambda z: bent(radius - np.linalg.norm(z, axis=1)), wanted
        )
    if kind == "ball":
        radius = rng.uniform(1, 3)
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
    curved, bent = _quadric(dim - 1, rng), _distorted(rng)
    flat = curved.probability * 10 ** rng.uniform(-1, 0.7)
    offset = stats.norm.isf(flat)

    def margin(z: Array) -> Array:
        return np.minimum(curved.margin(z[:, 1:]), bent(offset - z[:, 0]))

    return Shape(
        f"plane or {curved.name}", curved.rank + 1, margin, flat + curved.probability * (1 - flat)
    )


def _event(shape: Shape, dim: int, rng: Generator) -> Generated:
    rotation = np.linalg.qr(rng.standard_normal((dim, shape.rank)))[0]
    if rng.random() < 0.25:  # a few inputs decide it
        rotation = np.eye(dim)[:, rng.permutation(dim)[: shape.rank]]
    groups = [
        part for part in np.split(np.arange(dim), np.sort(rng.integers(0, dim + 1, 3))) if len(part)
    ]
    kinds = [_MARGINALS[k] for k in rng.permutation(len(_MARGINALS))[: len(groups)]]
    inputs = {
        f"u{k}": spec | {"size": len(part)}
        for k, (part, (spec, _)) in enumerate(zip(groups, kinds, strict=True))
    }

    def model(x: Array) -> Array:
        rows = x.reshape(len(x), dim)
        z = np.hstack([back(rows[:, part]) for part, (_, back) in zip(groups, kinds, strict=True)])
        return shape.margin(z.clip(-40, 40) @ rotation)

    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "of": model}
    return Generated(shape.name, dim, shape.probability, arguments)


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
    "quadrics": lambda dim, rng: _event(_quadric(dim, rng), dim, rng),
    "mixed shapes": lambda dim, rng: _event(_mixed(dim, rng), dim, rng),
    "mixtures": _mixture,
}
