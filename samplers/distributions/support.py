"""The box outside which a density is zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from samplers.core import settings
from samplers.core.arrays import Array
from samplers.core.errors import Refusal, shorten


@dataclass(frozen=True, eq=False)
class Support:
    low: Array  # one for each coordinate
    high: Array

    @classmethod
    def between(cls, low: float, high: float, dim: int = 1) -> "Support":
        return cls(np.full(dim, float(low)), np.full(dim, float(high)))

    @classmethod
    def read(cls, name: str, value: Any, dim: int) -> "Support":
        """From `[low, high]` for every coordinate, a list of such pairs, or null for all space."""
        if value is None:
            return cls.between(-np.inf, np.inf, dim)
        pairs = settings.items(name, value)
        pairs = pairs if settings.is_list(pairs[0]) else [pairs]
        edges = [settings.numbers(name, pair, infinite=True) for pair in pairs]
        if len(edges) not in (1, dim) or any(len(pair) != 2 for pair in edges):
            raise Refusal(
                f"{name}={shorten(value)} must be [low, high], or one such pair for each "
                f"coordinate (dim is {dim})."
            )
        if any(low >= high for low, high in edges):
            raise Refusal(f"{name}={shorten(value)} is empty: write [low, high] with low < high.")
        low, high = np.broadcast_to(edges, (dim, 2)).T
        return cls(low, high)

    @property
    def interval(self) -> tuple[float, float]:
        """The edges of the first coordinate."""
        return float(self.low[0]), float(self.high[0])

    def intervals(self) -> list[tuple[float, float]]:
        return list(zip(self.low.tolist(), self.high.tolist(), strict=True))

    def contains(self, points: Array) -> Array:
        inside: Any = (points >= self.low) & (points <= self.high)
        return inside if inside.ndim == 1 else inside.all(axis=1)

    def covers(self, other: "Support") -> bool:
        return bool((self.low <= other.low).all() and (self.high >= other.high).all())

    def holds_all(self, points: Array) -> bool:
        """A quick test that no point is outside. It may say no when none is."""
        low, high = self.low.max(), self.high.min()
        above = low == -np.inf or points.min(initial=np.inf) >= low
        return bool(above and (high == np.inf or points.max(initial=-np.inf) <= high))

    def __str__(self) -> str:
        sides = [f"[{low:.12g}, {high:.12g}]" for low, high in self.intervals()]
        if len(set(sides)) > 1:
            return " x ".join(sides)
        return sides[0] + (f"^{len(sides)}" if len(sides) > 1 else "")
