"""The ratio of uniforms (Kinderman and Monahan).

If `(u, v)` is uniform on `0 < u <= sqrt(f(mode + v/u))`, then `mode + v/u` has the target's law.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import EPSILON, Array
from samplers.core.errors import Refusal
from samplers.distributions.base import Density
from samplers.distributions.ratios import checked_logpdf
from samplers.methods.accepting import Accepting, BoundExceeded, Trial
from samplers.methods.base import Method, Sampler
from samplers.methods.bound import LEVEL, MARGIN
from samplers.methods.task import Task
from samplers.numerics.mass_search import scan_density
from samplers.numerics.quadrature import integrate
from samplers.numerics.scan import Scan, scan

_LEAST_ACCEPTANCE = 1e-4  # below it the run would crawl, where inversion would not
_RAISE = 1.05


@dataclass(frozen=True)
class InRectangle(Accepting):
    """The density is divided by `exp(log_top)`, so that `u` runs from 0 to 1."""

    target: Density
    mode: float
    log_top: float
    v_low: float
    v_high: float
    limits: tuple[float, float]  # past it the mass is negligible, and the density may overflow
    acceptance: float

    @property
    def log_envelope(self) -> float:
        return self.log_top + math.log(2 * (self.v_high - self.v_low))

    def rectangle(self, count: int, rng: Generator) -> tuple[Array, Array]:
        return 1 - rng.random(count), rng.uniform(self.v_low, self.v_high, count)

    def rim(self, x: Array) -> tuple[Array, Array]:
        """The edge of the region in the direction that stands for `x`."""
        held = np.clip(x, *self.limits)
        u = np.exp((checked_logpdf(self.target, held) - self.log_top) / 2) * (held == x)
        return u, u * (x - self.mode)

    def attempt(self, count: int, rng: Generator) -> Trial:
        u, v = self.rectangle(count, rng)
        x = self.mode + v / u
        u_rim, v_rim = self.rim(x)
        if u_rim.max() > 1 or v_rim.min() < self.v_low or v_rim.max() > self.v_high:
            raise self._exceeded(x, u_rim, v_rim)
        return Trial(x, u <= u_rim)

    def _exceeded(self, x: Array, u: Array, v: Array) -> BoundExceeded:
        height = max(float(u.max()), 1.0) * _RAISE
        wider = replace(
            self,
            log_top=self.log_top + 2 * math.log(height),
            v_low=min(self.v_low, float(v.min())) * _RAISE / height,
            v_high=max(self.v_high, float(v.max())) * _RAISE / height,
        )
        acceptance = self.acceptance * math.exp(self.log_envelope - wider.log_envelope)
        outside = (u > 1) | (v < self.v_low) | (v > self.v_high)
        return BoundExceeded(x[outside][0], replace(wider, acceptance=acceptance))


class RatioOfUniforms(Method):
    name = "ratio_of_uniforms"

    def check(self, problem: Task) -> None:
        self.require_one_dimension(problem, continuous=True)

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        heights = scan_density(latent.logpdf, latent.scan_plan(problem.density), LEVEL)
        _require_bounded(heights, 0, "is unbounded")
        mode, log_top = heights.top()
        log_top += MARGIN + 16 * EPSILON * abs(log_top)

        def log_rim(x: Array) -> Array:
            """`log|v|` along the rim: a column for each side of the mode."""
            logs = (latent.logpdf(x) - log_top) / 2 + np.log(np.abs(x - mode))
            return np.column_stack(
                [np.where(side * (x - mode) > 0, logs, -np.inf) for side in (-1, 1)]
            )

        landmarks = np.append(heights.scan_plan.landmarks, mode)
        rims = scan(log_rim, replace(heights.scan_plan, landmarks=landmarks), 2, LEVEL)
        for side in (0, 1):
            _require_bounded(rims, side, "falls more slowly than 1/x^2")
        left, right = (math.exp(rims.top(side)[1] + MARGIN) for side in (0, 1))
        mass = integrate(latent.logpdf, heights, budget=2000)
        acceptance = min(1.0, math.exp(mass.log_total() - log_top) / (2 * (left + right)))
        if acceptance < _LEAST_ACCEPTANCE:
            raise Refusal(
                f"The ratio of uniforms would accept only {acceptance:.2g} of its candidates: the "
                "target's peaks are narrow and far apart. Use method=inverse_cdf."
            )
        limits = (mass.left[0], mass.right[-1])
        return InRectangle(problem.density, mode, log_top, -left, right, limits, acceptance)


def _require_bounded(found: Scan, column: int, fault: str) -> None:
    for end in found.ends(column):
        if end.unbounded:
            raise Refusal(
                f"No rectangle holds the ratio-of-uniforms region: {end} the target's density "
                f"{fault}. Use method=inverse_cdf."
            )
