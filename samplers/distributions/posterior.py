"""A prior times a likelihood."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.core.result import Remark
from samplers.distributions.base import Density, Distribution, Kind
from samplers.distributions.given import without_floor
from samplers.model.evaluator import Evaluator
from samplers.model.model import Model


class Posterior(Density):
    """Its integral is the evidence. `data` names what the likelihood was given, in words."""

    has_steps = True

    def __init__(self, prior: Distribution, likelihood: Model, data: str | None) -> None:
        self._prior, self.likelihood, self.data = prior, likelihood, data
        self.dim, self.support, self.names = prior.dim, prior.support, prior.names

    @property
    def prior(self) -> Distribution:
        return self._prior

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.prior.kinds

    def log_likelihood(self, points: Array) -> Array:
        return without_floor(self.likelihood(points))

    def logpdf(self, points: Array) -> Array:
        logs = self.prior.logpdf(points)
        possible = logs > -np.inf
        logs[possible] += self.log_likelihood(points[possible])
        return logs

    def landmarks(self) -> Array:
        return self.prior.landmarks()

    def atoms(self) -> tuple[Array, Array]:
        values, log_masses = self.prior.atoms()
        return values, log_masses + self.log_likelihood(values)

    def through(self, evaluator: Evaluator) -> Self:
        bound = copy.copy(self)
        bound.likelihood = self.likelihood.through(evaluator)
        return bound

    def flaws(self) -> Iterator[Remark]:
        return self.prior.flaws()

    def fault_at(self, point: Array, value: float) -> Refusal:
        if not np.isnan(value):
            return super().fault_at(point, value)
        return Refusal(
            f"{self.likelihood.failure_at(point)}. Check its data, or give the prior a support on "
            "which it is defined, or set target.on_failure=zero if the likelihood is zero there."
        )

    @property
    def title(self) -> str:
        return str(self)

    def __str__(self) -> str:
        data = f" on {self.data}" if self.data else ""
        return f"the posterior of {self.likelihood}{data}, with the prior {self.prior.title}"
