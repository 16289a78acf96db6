"""Resampling between steps, which makes weighted paths a particle filter.

Paths are resampled only within their group, so the groups stay independent, and their spread is the error.
A resampled path takes its group's mean weight, which keeps the sum of the weights unbiased.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array


@dataclass(frozen=True)
class Resampler:
    """A group is resampled when its ESS falls below `share` of its live paths, or one of them dies."""

    group: int
    share: float

    def __call__(self, paths: Array, log_weights: Array, rng: Generator) -> tuple[Array, Array]:
        """For the live `paths`, in order: the place of each one's parent, and its new log weight."""
        _, starts, groups, counts = np.unique(paths // self.group, True, True, True)
        tops = np.maximum.reduceat(log_weights, starts)
        weights = np.nan_to_num(np.exp(log_weights - tops[groups]))
        totals, squares = np.bincount(groups, weights), np.bincount(groups, weights**2)
        has_dead = np.bincount(groups, log_weights == -np.inf) > 0
        is_due = (totals > 0) & (has_dead | (totals**2 < self.share * counts * squares))
        places = np.arange(len(paths))
        if not is_due.any():
            return places, log_weights
        # Systematic resampling of all groups at once: group k has the stretch from k to k + 1.
        ends = np.cumsum(np.where(is_due[groups], weights / totals[groups], 1 / counts[groups]))
        marks = (
            groups + (places - starts[groups] + rng.random(len(starts))[groups]) / counts[groups]
        )
        chosen = ends.searchsorted(marks).clip(starts[groups], (starts + counts - 1)[groups])
        means = tops + np.log(totals / counts)
        return np.where(is_due[groups], chosen, places), np.where(
            is_due[groups], means[groups], log_weights
        )
