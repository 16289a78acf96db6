"""Reliability problems: six from the literature, and those of otbenchmark that OpenTURNS can read."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import samplers
from samplers.core.arrays import Array
from samplers.distributions import specs
from samplers.distributions.base import Density


@dataclass(frozen=True)
class Structure:
    name: str
    inputs: Density
    margin: Callable[[Array], Array]  # of rows
    stated: float  # its probability as published, often to two or three digits


def _by(name: str, mean: float, cv: float, **more: Any) -> dict[str, Any]:
    return {"name": name, "mean": mean, "cv": cv, **more}


def _column(x: Array) -> Array:
    """A short column of 8.668 by 25 under thrust and bending."""
    thrust, moment, strength = x.T
    capacity = 8.668 * 25 * strength
    return 1 - moment / (capacity * 25 / 4) - (thrust / capacity) ** 2


def _oscillator(x: Array) -> Array:
    """An undamped mass on two springs, struck by a rectangular pulse."""
    mass, stiffness, yielding, force, duration = x[:, 0], x[:, 1] + x[:, 2], *x[:, 3:].T
    return 3 * yielding - 2 * np.abs(
        force / stiffness * np.sin(np.sqrt(stiffness / mass) * duration / 2)
    )


def _truss(x: Array) -> Array:
    """The sag of a Warren truss of 24 m by 2 m under six loads, by virtual work."""
    loads, joints, panels = np.arange(2, 24, 4.0), np.arange(2, 24, 2.0), np.arange(1, 24, 2.0)

    def moment(at: Array, load: Array) -> Array:
        return np.minimum(at, load) * (24 - np.maximum(at, load)) / 24

    def shear(at: Array, load: Array) -> Array:
        return (at < load) - load / 24

    middle = np.array(12.0)
    by_chords = moment(joints, loads[:, None]) @ moment(joints, middle)
    by_diagonals = shear(panels, loads[:, None]) @ shear(panels, middle) * 4 * np.sqrt(2)
    return (
        0.12
        - x[:, 4:] @ by_chords / (x[:, 0] * x[:, 2])
        - x[:, 4:] @ by_diagonals / (x[:, 1] * x[:, 3])
    )


def _asian(x: Array) -> Array:
    """A year's average price passes 160, from 100, at a volatility of 20%."""
    returns = 0.03 / x.shape[1] + 0.2 * x / np.sqrt(x.shape[1])
    return 160 - 100 * np.exp(returns.cumsum(axis=1)).mean(axis=1)


def _plane(x: Array) -> Array:
    return 3.5 - x.mean(axis=1) * np.sqrt(x.shape[1])


def _normals(size: int) -> Density:
    return samplers.joint({"u": {"name": "norm", "size": size}}).inner


def _from_the_literature() -> list[Structure]:
    column = {"P": _by("norm", 500, 0.2), "M": _by("norm", 2000, 0.2), "Y": _by("lognorm", 5, 0.1)}
    oscillator = {
        "u": {
            "name": "norm",
            "mean": [1, 1, 0.1, 0.5, 0.6, 1],
            "sd": [0.05, 0.1, 0.01, 0.05, 0.1, 0.2],
        }
    }
    bars = {"name": "lognorm", "mean": [2.1e11, 2.1e11, 2e-3, 1e-3], "cv": 0.1}
    truss = {"bars": bars, "loads": _by("gumbel_r", 5e4, 0.15, size=6)}
    return [
        Structure("column", samplers.joint(column, [("P", "M", 0.5)]).inner, _column, 5.97e-3),
        Structure("oscillator", samplers.joint(oscillator).inner, _oscillator, 9.13e-6),
        Structure("truss", samplers.joint(truss).inner, _truss, 1.52e-3),
        Structure("Asian option", _normals(64), _asian, 1.04e-4),
        Structure("plane of 100", _normals(100), _plane, stats.norm.sf(3.5)),
        Structure("plane of 1,000", _normals(1000), _plane, stats.norm.sf(3.5)),
    ]


def _from_otbenchmark() -> list[Structure]:
    import openturns as ot
    import otbenchmark

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.ComposedDistribution = ot.JointDistribution  # its older name, which otbenchmark still uses
    problems = otbenchmark.ReliabilityBenchmarkProblemList()
    # Today's OpenTURNS cannot parse the formulas of these two.
    return [_converted(each) for each in problems if each.getName() not in ("RP77", "RP110")]


def _converted(problem: Any) -> Structure:
    event = problem.getEvent()
    law, function, threshold = (
        event.getAntecedent().getDistribution(),
        event.getFunction(),
        event.getThreshold(),
    )
    inputs = {f"u{j}": _marginal(law.getMarginal(j)) for j in range(law.getDimension())}

    def margin(x: Array) -> Array:
        return np.asarray(function(np.ascontiguousarray(x)))[:, 0] - threshold

    return Structure(
        problem.getName(), samplers.joint(inputs).inner, margin, problem.getProbability()
    )


def _marginal(law: Any) -> dict[str, Any]:
    """The family whose quantiles, at the same mean and spread, are this law's."""
    moments = {"mean": law.getMean()[0], "sd": law.getStandardDeviation()[0]}
    levels = np.array([0.01, 0.5, 0.99])
    wanted = [law.computeQuantile(level)[0] for level in levels]
    for name in ("norm", "uniform", "lognorm", "gumbel_r", "gamma"):
        spec = {"name": name, **moments}
        if moments["mean"] > 0 or name not in ("lognorm", "gamma"):
            found = specs.univariate("u", spec).ppf(levels)
            if np.allclose(found, wanted, rtol=1e-7, atol=1e-9 * moments["sd"]):
                return spec
    raise ValueError(f"No family matches {law}.")


@functools.cache
def structures() -> dict[str, Structure]:
    return {each.name: each for each in (*_from_the_literature(), *_from_otbenchmark())}
