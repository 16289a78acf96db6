"""How far off a hierarchical map's followers are at some values of the leaders, and a cure row by row."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.hierarchical import Given, together
from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array

PRECISIONS = (0.1, 100.0)  # the factors by which one Newton step may change a precision
_NEAR = 0.1  # a divergence that needs no mending
_FAR_OFF = 4.0  # a multiple of the usual one that does
_MOST_MENDINGS = 5
_SMALL_SQUARE = 0.01  # of an `e` that says little of a precision


@dataclass(frozen=True)
class Misfit:
    """The gradient of the log weight, in its parts that are `even` and `odd` over `e` and `-e`."""

    y: Array
    given: Given
    e: Array
    even: Array
    odd: Array

    @classmethod
    def measured(
        cls, latent: LatentProblem, order: Array, y: Array, given: Given, e: Array
    ) -> "Misfit":
        points = np.vstack([together(order, y, given.place(each)[0]) for each in (e, -e)])
        pull, opposite = np.split(latent.gradient(points)[:, order[y.shape[1] :]], 2)
        ahead, behind = given.misfit(e, pull), given.misfit(-e, opposite)
        return cls(y, given, e, (ahead + behind) / 2, (ahead - behind) / 2)

    @property
    def sizes(self) -> Array:
        """Each row's divergence, roughly."""
        return np.nan_to_num(
            (self.even**2 + self.odd**2).sum(axis=1) / 2, nan=np.inf, posinf=np.inf
        )

    @property
    def is_hopeless(self) -> Array:
        return self.sizes >= _FAR_OFF * self.e.shape[1]

    def at(self, rows: Array) -> "Misfit":
        return Misfit(
            self.y[rows], self.given.at(rows), self.e[rows], self.even[rows], self.odd[rows]
        )


def mended(latent: LatentProblem, order: Array, y: Array, given: Given, rng: Generator) -> Misfit:
    """After Newton steps of its own for each row that is far worse than most. They change `given`.

    That finds the followers far down a funnel, where nearer rows do not foretell them.
    """
    found = Misfit.measured(latent, order, y, given, rng.standard_normal(given.mean.shape))
    bar = _FAR_OFF * np.clip(np.median(found.sizes), _NEAR, found.e.shape[1])
    for _ in range(_MOST_MENDINGS):
        rows = np.flatnonzero((found.sizes > bar) & (found.sizes < np.inf))
        if not (len(rows) and latent.affords(2 * len(rows))):
            break
        own = found.at(rows)
        precision = (1 - own.odd * own.e / (own.e**2 + _SMALL_SQUARE)).clip(*PRECISIONS)
        given.mean[rows] += np.exp(own.given.log_scale) * own.even / precision
        given.log_scale[rows] -= np.log(precision) / 2
        # At `e` of 1 or -1 a skew does not show.
        own = Misfit.measured(latent, order, own.y, given.at(rows), np.sign(own.e))
        found.e[rows], found.even[rows], found.odd[rows] = own.e, own.even, own.odd
    return found
