"""Rounds of draws, each weighted as if it came from all the rounds together.

This is Cornuet, Marin, Mira and Robert's adaptive multiple importance sampling, which wastes no draw.
"""

import math

import numpy as np

from samplers.adaptive.latent import Reading
from samplers.core.arrays import Array, as_points, log_sum
from samplers.distributions.base import Distribution
from samplers.estimands.base import Estimand

_LEAST_HITS = 10  # with fewer, an event is widened to its nearest misses for the next round


class Amis:
    """The last `most` rounds. `log_density` is that of the draws' number, so its inverse is a volume."""

    def __init__(self, dim: int, most: int = 8) -> None:
        self.z, self.reading, self.most = np.empty((0, dim)), Reading(*np.empty((4, 0))), most
        self.rounds: list[tuple[int, Distribution]] = []
        self.log_parts, self.log_density = np.empty((0, 0)), np.empty(0)  # a part for each round
        # Where a call failed, the log density (NaN if that failed); else -inf.
        self.log_f_unanswered = np.empty(0)

    def add(self, source: Distribution, z: Array, reading: Reading) -> None:
        if len(self.rounds) == self.most:
            self._forget_the_oldest()
        by_others = [each.logpdf(as_points(z)) + math.log(n) for n, each in self.rounds]
        self.log_parts = np.hstack([self.log_parts, np.reshape(by_others, (-1, len(z)))])
        self.z = np.vstack([self.z, z])
        rounds = np.split(self.z, np.cumsum([n for n, _ in self.rounds], dtype=int))
        own = np.concatenate([source.logpdf(as_points(each)) for each in rounds])
        self.log_parts = np.vstack([self.log_parts, own + math.log(len(z))])
        self.log_density = log_sum(self.log_parts, axis=0)
        self.rounds.append((len(z), source))
        self.reading = Reading.join(self.reading, reading.without_nan())
        unanswered = np.where(reading.failed, reading.log_f, -np.inf)
        self.log_f_unanswered = np.append(self.log_f_unanswered, unanswered)

    def _forget_the_oldest(self) -> None:
        kept = np.arange(self.rounds.pop(0)[0], len(self.z))
        self.z, self.reading = self.z[kept], self.reading.at(kept)
        self.log_parts, self.log_f_unanswered = (
            self.log_parts[1:, kept],
            self.log_f_unanswered[kept],
        )

    @property
    def log_masses(self) -> Array:
        return self.reading.log_f - self.log_density

    def of_the_last_round(self, log_weights: Array) -> Array:
        """Its draws' weights as if no other round had been made."""
        size = self.rounds[-1][0]
        return (log_weights + self.log_density - self.log_parts[-1])[-size:]

    def log_ideal(self, estimand: Estimand | None) -> Array:
        """Weights for `|influence| f`. A ratio must also cover `f`, where its influence is zero."""
        log_masses, (_, values, log_size, _) = self.log_masses, self.reading
        if estimand is None or log_masses.max() == -np.inf:
            return log_masses
        logs = estimand.log_influence(values, log_size, estimand.summarize_sum(values, log_masses))
        if estimand.ratio:
            typical = log_sum(log_masses + logs) - log_sum(log_masses)
            logs = (
                np.logaddexp(2 * logs, 2 * typical - 1) / 2
                if typical > -np.inf
                else np.zeros(len(logs))
            )
        return log_masses + logs

    def near_misses(self, estimand: Estimand) -> Array:
        """The cross-entropy method's step: the event is widened until a tenth of a round is in it."""
        margin = estimand.margin(self.reading.values, self.reading.margin)
        margin = np.where(self.reading.log_f > -np.inf, margin, np.nan)
        level = np.sort(margin)[min(max(self.rounds[-1][0] // 10, _LEAST_HITS), len(margin) - 1)]
        hit = margin <= level if level < np.inf else self.reading.log_size > -np.inf
        return np.where(hit, self.log_masses, -np.inf)


def has_hits(log_weights: Array) -> bool:
    return bool(np.isfinite(log_weights).sum() >= _LEAST_HITS)
