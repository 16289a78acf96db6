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
from samplers.model.data import Observations
from samplers.model.evaluator import Evaluator
from samplers.model.model import Model


class Posterior(Density):
    """Its integral is the evidence."""

    has_steps = is_posterior = True
    observations: Observations

    def __init__(
        self,
        prior: Distribution,
        likelihood: Model,
        observations: Observations,
        remarks: tuple[Remark, ...] = (),
    ) -> None:
        self._prior, self.likelihood, self.observations = prior, likelihood, observations
        self.dim, self.support, self.names = prior.dim, prior.support, prior.names
        self.remarks = remarks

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
        bound.observations = self.observations.through(evaluator)
        return bound

    def flaws(self) -> Iterator[Remark]:
        yield from self.remarks
        yield from self.prior.flaws()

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
        data = f" on {self.observations.data}" if self.observations.data else ""
        return f"the posterior of {self.likelihood}{data}, with the prior {self.prior.title}"
