"""Random systems with known answers: several outputs, rare switches, many ways to fail, round boundaries."""

import itertools

import numpy as np
from numpy.random import Generator
from scipy import optimize, stats

import samplers
from benchmarks.generator import CHANCES, LINE, Generated, Q, Shape, disguised, distorted, quadric
from samplers.core.arrays import Array


def several_outputs(rng: Generator) -> Generated:
    """Two to four half-spaces and quadrics, each in its own directions, units and scale. One in four is a
    parallel system, in which all must fail.
    """
    count, is_union = int(rng.integers(2, 5)), rng.random() < 0.75
    wanted = 10 ** rng.uniform(-6, -3)
    each = wanted / count if is_union else min(wanted ** (1 / count), 0.1)
    shapes = [_shape(each * 10 ** rng.uniform(-0.5, 0.3), rng) for _ in range(count)]
    edges = np.cumsum([0, *(shape.rank for shape in shapes)])
    dim = int(edges[-1] + rng.integers(0, 8))
    inputs, normals = disguised(int(edges[-1]), dim, rng)

    def model(x: Array) -> dict[str, Array]:
        parts = np.split(normals(x), edges[1:-1], axis=1)
        return {
            f"g{k}": shape.margin(z) for k, (shape, z) in enumerate(zip(shapes, parts, strict=True))
        }

    chances = np.array([shape.probability for shape in shapes])
    truth = -np.expm1(np.log1p(-chances).sum()) if is_union else chances.prod()
    word = " or " if is_union else " and "
    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "model": model}
    arguments["of"] = word.join(f"g{k} < 0" for k in range(count))
    return Generated(word.join(shape.name for shape in shapes), dim, truth, arguments)


def _shape(probability: float, rng: Generator) -> Shape:
    if rng.random() < 0.6:
        return quadric(4, rng, probability)
    bent, offset = distorted(rng), stats.norm.isf(probability)
    return Shape("plane", 1, lambda z: bent(offset - z[:, 0]), probability)


def rare_switches(rng: Generator) -> Generated:
    """A half-space of up to ten inputs, which each of up to six rare switches moves nearer. One number."""
    dim, count = int(rng.integers(1, 11)), int(rng.integers(1, 7))
    chances, offset = 10 ** rng.uniform(-4.5, -2, count), rng.uniform(3.5, 5)
    shares = 10 ** rng.uniform(-1, 0.3, count) * Q(offset) / chances
    shifts = np.maximum(offset - stats.norm.isf(np.minimum(shares, 0.9)), 0.3)
    (inputs, normals), bent = disguised(1, dim, rng), distorted(rng)
    inputs |= {f"s{k}": {"values": [0, 1], "weights": [1 - p, p]} for k, p in enumerate(chances)}
    states = np.array(list(itertools.product([0, 1], repeat=count)))
    truth = np.where(states, chances, 1 - chances).prod(axis=1) @ Q(offset - states @ shifts)

    def model(x: Array) -> Array:
        return bent(offset - x[:, dim:] @ shifts - normals(x[:, :dim])[:, 0])

    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "of": model}
    return Generated(f"{count} switches", dim + count, truth, arguments)


def like_ways(rng: Generator, is_hidden: bool = False) -> Generated:
    """10 to 60 half-spaces that share one factor: as a vector, or hidden behind their minimum."""
    count, wanted = int(rng.integers(10, 61)), 10 ** rng.uniform(-6, -3)
    loadings = np.clip(rng.uniform(0, 0.8) + rng.uniform(-0.1, 0.1, count), 0, 0.9)
    spread, own = rng.uniform(0, 0.5, count), np.sqrt(1 - loadings**2)

    def probability(base: float) -> float:
        given = Q((base + spread - np.outer(LINE, loadings)) / own).clip(max=1 - 1e-16)
        return float(CHANCES @ -np.expm1(np.log1p(-given).sum(axis=1)))

    base = optimize.brentq(lambda base: probability(base) - wanted, 1, 8, xtol=1e-3)
    (inputs, normals), bent = disguised(count + 1, count + 1, rng), distorted(rng)

    def model(x: Array) -> dict[str, Array]:
        z = normals(x)
        margins = bent(base + spread - z[:, :1] * loadings - z[:, 1:] * own)
        return {"g": margins.min(axis=1) if is_hidden else margins}

    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "model": model}
    arguments["of"] = "g < 0" if is_hidden else "any(g < 0)"
    return Generated(f"{count} ways", count + 1, probability(base), arguments)


def round_boundaries(rng: Generator) -> Generated:
    """The outside of a sphere, or a paraboloid, that curves in all of 15 to 50 inputs or in half of them."""
    dim, wanted, bent = int(rng.integers(15, 51)), 10 ** rng.uniform(-6, -3), distorted(rng)
    rank, kind = (
        dim if rng.random() < 0.7 else dim // 2,
        str(rng.choice(["sphere", "off center", "dome", "bowl"])),
    )
    inputs, normals = disguised(rank, dim, rng)
    far, curve = (
        rng.uniform(1, 4) * (kind == "off center"),
        rng.uniform(0.02, 0.15) * (1 if kind == "bowl" else -1),
    )
    squares = np.linspace(0, 400, 40_001)[:-1] + 0.005
    chances = stats.chi2.pdf(squares, rank - 1) * 0.01
    offset = optimize.brentq(
        lambda b: chances @ Q(b + curve * squares) - wanted, -30, 60, xtol=1e-12
    )
    radius = np.sqrt(stats.ncx2.isf(wanted, rank, far**2) if far else stats.chi2.isf(wanted, rank))

    def model(x: Array) -> Array:
        z = normals(x)
        if kind in ("dome", "bowl"):
            return bent(offset - z[:, 0] + curve * (z[:, 1:] ** 2).sum(axis=1))
        return bent(radius - np.linalg.norm(z - far * np.eye(rank)[0], axis=1))

    arguments = {"target": samplers.joint(inputs), "estimand": "probability", "of": model}
    return Generated(f"{kind} {rank}", dim, wanted, arguments)


# Each with the calls that it is given.
SYSTEMS = {
    "several outputs": (several_outputs, 1200),
    "rare switches": (rare_switches, 800),
    "like ways": (like_ways, 1500),
    "round boundaries": (round_boundaries, 2000),
    "hidden ways": (lambda rng: like_ways(rng, is_hidden=True), 20_000),
}


def generate_system(family: str, seed: int) -> Generated:
    return SYSTEMS[family][0](np.random.default_rng([seed, 100 + list(SYSTEMS).index(family)]))
