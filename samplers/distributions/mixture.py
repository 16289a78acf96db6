"""A weighted choice among distributions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from samplers.basics.arrays import EPSILON, Array, as_points, as_rows, log_sum
from samplers.distributions.base import Density, Distribution, Kind, Scaled, Univariate
from samplers.distributions.support import Support
from samplers.line.guide import Guide


def mix(components: Sequence[Distribution], weights: Array) -> Distribution:
    kept = np.flatnonzero(weights > 0)
    kind = UnivariateMixture if components[0].dim == 1 else Mixture
    return kind([components[k] for k in kept.tolist()], weights[kept])


class Mixture(Distribution):
    def __init__(self, components: Sequence[Distribution], weights: Array) -> None:
        self.components, self.weights = components, weights / weights.sum()
        self.dim, self.guide = components[0].dim, Guide(weights)
        low = np.min([each.support.low for each in components], axis=0)
        self.support = Support(low, np.max([each.support.high for each in components], axis=0))

    @property
    def kinds(self) -> tuple[Kind, ...]:
        by_coordinate = zip(*(each.kinds for each in self.components), strict=True)
        return tuple(kinds[0] if len(set(kinds)) == 1 else "mixed" for kinds in by_coordinate)

    def log_parts(self, points: Array) -> Array:
        """Each component's weighted log density: shape `(components, m)`."""
        return np.array([each.logpdf(points) for each in self.components]) + np.log(
            self.weights[:, None]
        )

    def logpdf(self, points: Array) -> Array:
        parts = self.log_parts(points)
        if "mixed" in self.kinds:  # an atom outweighs any density at the same place
            discrete = np.array(["discrete" in each.kinds for each in self.components])
            parts[np.ix_(~discrete, np.isfinite(parts[discrete]).any(axis=0))] = -np.inf
        return log_sum(parts, axis=0)

    def sample(self, size: int, rng: Generator) -> Array:
        chosen = self.guide.locate(rng.random(size))
        return self._assemble(chosen, lambda each, rows: each.sample(len(rows), rng))

    def ppf(self, u: Array) -> Array:
        """The first uniform picks the component, and what is left of it is used again."""
        u = as_rows(u).copy()
        chosen = self.guide.locate(u[:, 0])
        left_over = (u[:, 0] - self.guide.starts[chosen]) / self.weights[chosen]
        u[:, 0] = np.clip(left_over, EPSILON, 1 - EPSILON)
        return self._assemble(chosen, lambda each, rows: each.ppf(as_points(u[rows])))

    def landmarks(self) -> Array:
        return np.vstack([each.landmarks() for each in self.components])

    def _assemble(self, chosen: Array, make: Callable[[Distribution, Array], Array]) -> Array:
        points = np.empty((len(chosen), self.dim))
        for k, component in enumerate(self.components):
            if len(rows := np.flatnonzero(chosen == k)):
                points[rows] = as_rows(make(component, rows))
        return as_points(points)

    def __str__(self) -> str:
        parts = zip(self.weights, self.components, strict=True)
        return " + ".join(f"{weight:.6g} {component}" for weight, component in parts)


class UnivariateMixture(Mixture, Univariate):
    """In one dimension a mixture has atoms of its own, and a true, rising inverse."""

    def ppf(self, u: Array) -> Array:
        return self._inverse(u)

    def landmarks(self) -> Array:
        edges = [each.support.interval for each in self.components if each.continuous_part()]
        return np.append(super().landmarks(), edges)[:, None]

    def atoms(self) -> tuple[Array, Array]:
        values, log_masses = zip(*(each.atoms() for each in self.components), strict=True)
        shifted = [logs + np.log(w) for logs, w in zip(log_masses, self.weights, strict=True)]
        return np.concatenate(values), np.concatenate(shifted)

    def continuous_part(self) -> Density | None:
        if "mixed" not in self.kinds:
            return super().continuous_part()
        weights = self.weights * ["continuous" in each.kinds for each in self.components]
        return Scaled(mix(self.components, weights), float(np.log(weights.sum())), str(self))
