"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).

Round `t` makes `n_t` draws from a proposal `g_t`. Every draw is then weighted as if it came from all the
rounds together (here, the last six),

    w(z) = f(z) / sum_t n_t g_t(z),

so earlier draws still count, and a draw that was unlikely under its own round does not keep a huge weight.
"""

import math

import numpy as np

from samplers.adaptive.latent import Evaluation
from samplers.core.arrays import Array, as_points, log_sum
from samplers.distributions.base import Distribution

_ROUNDS_KEPT = 6  # each costs a density at every later draw


class Amis:
    """The draws `z` of the last few rounds, with what is known at them."""

    def __init__(self, dim: int) -> None:
        self.z, self.evaluation = np.empty((0, dim)), Evaluation.blank(0)
        self.rounds: list[tuple[int, Distribution]] = []
        self.log_parts = np.empty((0, 0))  # `log(n_t g_t)`, with a row for each round
        # Their sum, whose inverse is the volume that a draw stands for.
        self.log_density = np.empty(0)
        # This is -inf where the model answered, and NaN where `f` itself failed.
        self.log_f_of_failed = np.empty(0)

    @classmethod
    def of(cls, z: Array, evaluation: Evaluation, log_density: Array) -> "Amis":
        """One round that no other will join. `log_density` is the log of `n g` at its draws."""
        found = cls(z.shape[1])
        found.z, found.log_density = z, log_density
        found._take(evaluation)
        return found

    def add(self, source: Distribution, z: Array, evaluation: Evaluation) -> None:
        """Take in a round of draws from `source`."""
        if len(self.rounds) == _ROUNDS_KEPT:
            self._forget_the_oldest()
        by_others = [each.logpdf(as_points(z)) + math.log(n) for n, each in self.rounds]
        self.log_parts = np.hstack([self.log_parts, np.reshape(by_others, (-1, len(z)))])
        self.z = np.vstack([self.z, z])
        # Round by round, since a centered map remembers the sets of points that it has seen.
        rounds = np.split(self.z, np.cumsum([n for n, _ in self.rounds], dtype=int))
        own = np.concatenate([source.logpdf(as_points(each)) for each in rounds])
        self.log_parts = np.vstack([self.log_parts, own + math.log(len(z))])
        self.log_density = log_sum(self.log_parts, axis=0)
        self.rounds.append((len(z), source))
        self._take(evaluation)

    def _take(self, evaluation: Evaluation) -> None:
        self.evaluation = Evaluation.join(self.evaluation, evaluation.without_nan())
        failed = np.where(evaluation.failed, evaluation.log_f, -np.inf)
        self.log_f_of_failed = np.append(self.log_f_of_failed, failed)

    @property
    def log_masses(self) -> Array:
        """The log weights, whose sum estimates the integral of `f`."""
        return self.evaluation.log_f - self.log_density

    @property
    def last_size(self) -> int:
        return self.rounds[-1][0]

    def of_the_last_round(self, log_weights: Array) -> Array:
        """Its draws' log weights as if no other round had been made."""
        return (log_weights + self.log_density - self.log_parts[-1])[-self.last_size :]

    def _forget_the_oldest(self) -> None:
        kept = np.arange(self.rounds.pop(0)[0], len(self.z))
        self.z, self.evaluation = self.z[kept], self.evaluation.at(kept)
        self.log_parts, self.log_f_of_failed = self.log_parts[1:, kept], self.log_f_of_failed[kept]
