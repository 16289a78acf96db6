"""The error where draws come in groups that are independent, though the draws within one are not."""

import math
from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array
from samplers.core.moments import POWERS
from samplers.core.weights import effective_size, relative
from samplers.estimands.base import Terms


@dataclass(frozen=True)
class Groups:
    size: int
    factor: float  # the true standard error, over that of independent draws
    terms: Terms  # one for each group
    effective: float  # how many groups of equal weight they are worth

    @classmethod
    def of(cls, size: int, terms: Array, log_weights: Array | None) -> "Groups":
        """From each draw's term in the error. Each `size` of them in a row are a group."""
        starts = np.arange(0, len(terms), size)
        centered = (terms - terms.mean()) / (np.abs(terms).max() or 1)
        sums, alone = np.add.reduceat(centered, starts), centered.dot(centered)
        weights = np.ones(len(terms)) if log_weights is None else relative(log_weights)
        variance = sums.dot(sums) * len(sums) / (len(sums) - 1) if len(sums) > 1 else math.nan
        return cls(
            size,
            math.sqrt(variance / alone) if alone else 1.0,
            Terms.from_sums((sums[:, None] ** POWERS).sum(axis=0)),
            effective_size(np.add.reduceat(weights, starts)),
        )
