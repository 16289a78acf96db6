"""A weighted sample of a random walk: paths under many tilts of its step, up and down.

The step is reduced to a few dozen values. A path is then just how often it took each, and its
weight under any proposal is one inner product.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.arrays import Array, log_quotient, log_sum
from samplers.distributions.base import Distribution, Target, Univariate, Walk
from samplers.distributions.scores import NormalScores
from samplers.distributions.tilted import Tilted, is_heavy
from samplers.estimands.base import Estimand
from samplers.numerics.scan import scan

_SCORES = np.linspace(-7, 7, 71)
_MOST_VALUES = 200
_TILTS = np.array([0, 0.05, 0.12, 0.25, 0.5, 1, 2, 4])  # per standard deviation of a step
_JUMPS = (3.0, 4.0, 5.5)  # the score of a large step
_CHANCES = (0.01, 0.15)  # how often it comes
_MOST_PATHS, _MOST_STEPS = 3000, 2_500_000


@dataclass(frozen=True)
class TiltedPaths(WeightedSample):
    walk: Walk = field(kw_only=True)
    values: Array = field(kw_only=True)
    counts: Array = field(kw_only=True)  # (paths, values)

    @property
    def step(self) -> Distribution:
        return self.walk.step

    def log_weights(self, proposal: Distribution) -> Array:
        logs = self.step.logpdf(self.values) - proposal.logpdf(self.values)
        finite = np.isfinite(logs)
        never = self.counts[:, ~finite].any(axis=1)
        return np.where(never, np.inf, self.counts[:, finite] @ logs[finite])

    def place(self, index: int, target: Target) -> str:
        x, steps = self.points[index]
        return (
            f"on paths that end near {target.columns[0]} = {x:.3g}, after about {steps:.0f} steps"
        )

    def cloud(self, log_masses: Array) -> tuple[Array, Array]:
        return self.values[:, None], np.exp(log_masses - log_masses.max()) @ self.counts

    def variance_diverges(
        self, estimand: Estimand, summary: Any, proposal: Distribution | None, caution: float = 1.0
    ) -> str | None:
        """The variance is infinite if the integral of `f^2 / g` diverges for one step.

        If only paths that end at one barrier count, a step of size `x` away from it is discounted by
        `exp(-2 theta x)`, where `theta` is Lundberg's exponent. With two barriers such steps are ignored.
        """
        if proposal is None or isinstance(proposal, Tilted) or self.step.kinds != ("continuous",):
            return None
        step, walk = self.step, self.walk
        ends = self.points[self.log_influence(estimand, summary) > -np.inf, 0]
        side = int((ends >= walk.upper).all()) - int((ends <= walk.lower).all())
        rate = max(side * lundberg_exponent(*reduced(step)), 0.0)
        if math.isfinite(walk.lower) and math.isfinite(walk.upper):
            rate = math.inf

        def second_moment(x: Array) -> Array:
            undone = np.where(side * x < 0, -2 * rate * np.abs(x), 0.0)
            return log_quotient(2 * step.logpdf(x) + undone, proposal.logpdf(x))

        found = scan(second_moment, step.scan_plan())
        return next((f"{end} of a step" for end in found.ends() if end.diverges), None)


def lundberg_exponent(values: Array, log_chances: Array) -> float:
    """The root of `E exp(theta * step) = 1` other than 0, or 0 if there is none.

    Tilting by it reverses the drift, which is how a walk most often reaches a far barrier (Siegmund, 1976).
    """
    from scipy import optimize  # slow to import

    chances, mean = np.exp(log_chances), _drift(values, log_chances)
    if not (values * mean < 0).any():
        return 0.0

    def slope(theta: float) -> float:
        """Of the chord from 0 on the cumulant function, which rises since that is convex."""
        return float(log_sum(log_chances + theta * values)) / theta if theta else mean

    far = -mean / (chances @ values**2)
    while slope(far) * mean > 0:
        far *= 2
    return float(optimize.brentq(slope, 0, far, xtol=1e-12 * abs(far)))


def never_ends(walk: Walk, step: Distribution) -> bool:
    """Whether such steps have no drift toward the only barrier, so that paths have no finite mean length."""
    if not walk.open_ended or math.isfinite(walk.upper - walk.lower):
        return False
    drift = _drift(*reduced(step))
    return not drift or (drift > 0) == math.isinf(walk.upper)


def _drift(values: Array, log_chances: Array) -> float:
    """The mean step, or 0 if that is no more than rounding."""
    mean = float(np.exp(log_chances) @ values)
    return mean if abs(mean) > 1e-6 * (np.exp(log_chances) @ np.abs(values)) else 0.0


def tilted_paths(walk: Walk, latent: LatentProblem, rng: Generator) -> TiltedPaths:
    values, log_chances = reduced(walk.step)
    tilted = _tilts(walk.step, values, log_chances)
    tilted -= log_sum(tilted, axis=1)[:, None]
    ladder = (
        np.cumsum(np.exp(tilted), axis=1).clip(max=1) + np.arange(len(tilted))[:, None]
    ).ravel()

    tilt = np.repeat(np.arange(len(tilted)), max(min(latent.left, _MOST_PATHS) // len(tilted), 1))
    x, counts = np.full(len(tilt), walk.start), np.zeros((len(tilt), len(values)))
    live, spent = np.arange(len(tilt)), 0
    for _ in range(walk.max_steps):
        drawn = ladder.searchsorted(tilt[live] + rng.random(len(live))) - tilt[live] * len(values)
        drawn = drawn.clip(0, len(values) - 1)
        counts[live, drawn] += 1
        x[live], finished = walk.moved(x[live], values[drawn])
        live, spent = live[~finished], spent + len(live) + 300  # a turn costs as much as 300 steps
        if not len(live) or spent > _MOST_STEPS:
            break
    steps = counts.sum(axis=1)
    whole = ~np.isin(np.arange(len(x)), live) | (steps == walk.max_steps)
    counts, points = counts[whole], np.column_stack([walk.settled(x), steps])[whole]
    log_density = log_sum(counts @ tilted.T, axis=1) + np.log(len(tilt) / len(tilted))
    log_f = counts @ log_chances
    evaluation = latent.read(points, log_f)
    return TiltedPaths(
        points,
        evaluation,
        evaluation.log_f - log_density,
        None,
        walk=walk,
        values=values,
        counts=counts,
    )


def _tilts(step: Distribution, values: Array, log_chances: Array) -> Array:
    """A row of log chances, up to a constant, for each law that paths are drawn under."""
    if isinstance(step, Univariate) and is_heavy(step):  # whose exponential tilts have no mass
        scores, ways = (
            NormalScores(step),
            [(shift, 0.0, 0.0) for shift in np.outer([-1, 1], _TILTS[:-2]).flat],
        )
        ways += [
            (0.0, side * jump, chance) for side in (-1, 1) for jump in _JUMPS for chance in _CHANCES
        ]
        return log_chances + np.array([Tilted(scores, *way).log_tilt(_SCORES) for way in ways])
    mean = np.exp(log_chances) @ values
    variance = max(np.exp(log_chances) @ (values - mean) ** 2, 1e-300)
    tilts = np.outer([-1, 1], _TILTS) / np.sqrt(variance)
    tilts = np.append(tilts, lundberg_exponent(values, log_chances))
    return log_chances + np.outer(tilts, values - mean)


def reduced(step: Distribution) -> tuple[Array, Array]:
    """Values and their log chances: the likeliest atoms, or quantiles at even normal scores."""
    if step.kinds == ("discrete",):
        values, logs = step.atoms()
        likeliest = np.argsort(-logs)[:_MOST_VALUES]
        if log_sum(logs[likeliest]) > -1e-9:
            likeliest = likeliest[logs[likeliest] > -50]
            return values[likeliest], logs[likeliest]
    logs = -(_SCORES**2) / 2
    return step.ppf(special.ndtr(_SCORES)), logs - log_sum(logs)
