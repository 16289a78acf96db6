"""Holds a gradient that a user wrote against differences of the log density.

A wrong gradient cannot bias an estimate, but it would blind the ascents that look for other modes.
"""

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.distributions.base import Density
from samplers.numerics.differences import OfRows

_TESTS = 3  # at the first batches that are asked for
_STEPS = (1e-3, 1e-5, 1e-1)  # in nats for each coordinate. One that agrees is enough
_TOLERANCE, _ROUNDING = 0.02, 1e-13


class GradientTest:
    def __init__(self) -> None:
        self.done = 0

    def run(self, density: Density, log_height: OfRows, z: Array, gradients: Array) -> None:
        """At the last row that has a gradient. Raises `Refusal`."""
        assert density.gradient is not None
        if self.done >= _TESTS or not density.gradient.function.takes_points:
            return
        if not len(rows := np.flatnonzero(np.isfinite(gradients).all(axis=1))):
            return
        point, gradient, self.done = z[rows[-1]], gradients[rows[-1]], self.done + 1
        # Along this direction each coordinate should change the height alike, so each one's slope counts.
        signs = np.random.default_rng(self.done).choice([-1.0, 1.0], len(point))
        direction = signs * np.minimum(1 / np.abs(gradient), 1 + np.abs(point))
        expected = gradient @ direction
        for step in _STEPS:
            above, below = log_height(point + np.outer([step, -step], direction))
            found = (above - below) / (2 * step)
            if not abs(found - expected) > _TOLERANCE + _ROUNDING * abs(above) / step:
                return
        raise Refusal(
            f"{density.gradient.label} is not the gradient of the log density. Along one direction it "
            f"gives the slope {expected:.3g}, and differences give {found:.3g}. Check its signs and terms, "
            "or set target.gradient=null."
        )
