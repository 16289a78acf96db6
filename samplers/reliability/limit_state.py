"""An event as a function of standard normal scores."""

import copy

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.peaks import Landscape
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array
from samplers.distributions.base import Density
from samplers.estimands.quantity import Quantity

_TINY = 1e-300


def has_limit_state(density: Density | None, quantity: Quantity) -> bool:
    """Whether the quantity is an event, and the target a function of normal scores."""
    return bool(
        quantity.event
        and not quantity.condition
        and density
        and density.distribution()
        and Transform.around(density).standard
    )


class LimitState:
    """Its margin is at most 0 in the event. An infinite one tells only the side, and NaN is a failed call.

    With `seeks_failures`, a failed call is as good as a hit: nobody knows that it is not one.
    """

    def __init__(
        self, density: Density, latent: LatentProblem, seeks_failures: bool = False
    ) -> None:
        self.land, self.seeks_failures = (
            Landscape(Transform.around(density), latent),
            seeks_failures,
        )
        self.transform, self.dim = self.land.transform, self.land.transform.dim
        self.middle: list[float] = []
        self.trail: list[tuple[Array, float]] = []  # the points that were asked for singly
        self.normals: list[Array] = []  # the direction of each slope that was measured
        self.is_stepped = "discrete" in density.kinds or "tied" in density.kinds

    def within(self, points: int) -> "LimitState":
        part = copy.copy(self)
        part.land = self.land.within(points)
        return part

    @property
    def left(self) -> int:
        return self.land.left

    def __call__(self, z: Array) -> Array:
        """Past its share of the budget, every point is safe."""
        _, values, _, margin = self.land.read_as_is(z)
        margin = np.where(np.isnan(margin), np.inf, np.abs(margin))
        margin = np.where(np.isnan(values), np.nan, np.where(values != 0, -margin, margin + _TINY))
        if len(z) == 1:
            self.trail.append((z[0], float(margin[0])))
        return margin

    def at_middle(self) -> float:
        """The margin at the origin, which is asked for only once."""
        if not self.middle:
            self.middle.append(float(self(np.zeros((1, self.dim)))[0]))
        return self.middle[0]

    def hits(self, margins: Array) -> Array:
        return (margins <= 0) | (np.isnan(margins) & self.seeks_failures)

    def cover(self, score: float) -> None:
        """Let the model be called at scores this far out."""
        self.land.latent.reach.cover(score)
