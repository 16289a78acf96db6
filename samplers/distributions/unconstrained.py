"""A posterior as probabilistic programming libraries hold it: a log density of unconstrained coordinates.

Its points are the model's own variables, followed by its deterministic quantities. The library maps a row
`u` of unconstrained coordinates to such a point, and gives the log of prior times likelihood times the
Jacobian of that map. The integral of this over `u` is the evidence.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal
from samplers.core.names import Names
from samplers.core.result import Remark
from samplers.distributions.base import Density, Kind
from samplers.distributions.support import Support
from samplers.model.data import Observations
from samplers.model.evaluator import Evaluator
from samplers.model.model import Model


@dataclass(frozen=True)
class Coordinates:
    """The map between rows `u` and points, which costs no call of the likelihood.

    `center` and `scale` say where the prior has its mass in `u`. An entry of a point `is_tied` if it has no
    density of its own, as a share or a deterministic quantity has none.
    """

    names: Names
    parameters: int  # the entries of a point before its deterministic ones
    is_tied: Array
    constrain: Callable[[Array], Array]  # to points, with the log Jacobian in a last column
    unconstrain: Callable[[Array], Array]  # NaN or infinite outside the support
    own_columns: Array  # for each coordinate of `u`, an entry of the variable that it belongs to
    center: Array
    scale: Array

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return tuple("tied" if each else "continuous" for each in self.is_tied)

    @cached_property
    def support(self) -> Support:
        """Only the methods for one variable need its edges."""
        if len(self.is_tied) > 1:
            return Support.between(-np.inf, np.inf, len(self.is_tied))
        return Support.between(*np.sort(self.constrain(np.array([[-np.inf], [np.inf]]))[:, 0]))


@dataclass(frozen=True)
class PriorMass:
    """The log of the integral of the prior as the library gives it, and that number's standard error."""

    log: float = 0.0
    error: float = 0.0


class Unconstrained(Density):
    """`joint` and `gradient` are functions of `u`, and so is the likelihood of the `observations`."""

    has_steps = is_posterior = True
    observations: Observations

    def __init__(
        self,
        coordinates: Coordinates,
        joint: Model,
        gradient: Model | None,
        observations: Observations,
        mass: PriorMass,
        remarks: tuple[Remark, ...],
        words: str,
    ) -> None:
        self.coordinates, self.joint, self.gradient = coordinates, joint, gradient
        self.observations, self.remarks, self.words = observations, remarks, words
        self.log_prior_mass, self.log_mass_error = mass.log, mass.error
        self.names, self.dim = coordinates.names, len(coordinates.is_tied)
        self.support = coordinates.support

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.coordinates.kinds

    def log_density_at(self, u: Array) -> Array:
        """As a density of `u`. Only overflow makes one infinite, so that is a failure too."""
        logs = self.joint(u)
        return self.joint.with_fallback(logs, logs == np.inf) - self.log_prior_mass

    def logpdf(self, points: Array) -> Array:
        u, logs = self.coordinates.unconstrain(as_rows(points)), np.full(len(points), -np.inf)
        inside = np.isfinite(u).all(axis=1)
        log_jacobian = self.coordinates.constrain(u[inside])[:, -1]
        logs[inside] = self.log_density_at(u[inside]) - log_jacobian
        return logs

    @property
    def parameter_columns(self) -> tuple[str, ...]:
        return self.columns[: self.coordinates.parameters]

    def model_rows(self, points: Array) -> Array:
        return self.coordinates.unconstrain(as_rows(points))

    def landmarks(self) -> Array:
        return self.coordinates.constrain(self.coordinates.center[None])[:, :-1]

    def through(self, evaluator: Evaluator) -> Self:
        bound = copy.copy(self)
        bound.joint = self.joint.through(evaluator)
        bound.gradient = self.gradient and self.gradient.through(evaluator)
        bound.observations = self.observations.through(evaluator)
        return bound

    def flaws(self) -> Iterator[Remark]:
        return iter(self.remarks)

    def fault_at(self, point: Array, value: float) -> Refusal:
        return Refusal(
            f"{self.joint.label} has no log density at {self.show(point, 6)}. Check its data and the "
            "ranges of its priors, or set target.on_failure=zero if the likelihood is zero there."
        )

    @property
    def title(self) -> str:
        return str(self)

    def __str__(self) -> str:
        return self.words
