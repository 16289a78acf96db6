"""An event as a function of standard normal coordinates, which is at most 0 where the event holds."""

import copy
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.model.formula.events import System
from samplers.numerics.differences import forward_differences

# Long enough to rise above a solver's noise, and irrational so that no slope changes by a whole number.
_DIFFERENCE = math.pi / 150
_LARGEST_COUNT = 1e12  # not far beyond, every float is a whole number
_FARTHEST_SCORE, _FARTHEST = 38.0, 1e6  # no float has a normal score past the first


class Trial(NamedTuple):
    """A point at which the model was called, and its margin there."""

    z: Array
    margin: float

    @property
    def is_hit(self) -> bool:
        return self.margin <= 0

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.z))


@dataclass
class _Record:
    """What all views of one event have learned."""

    at_origin: dict[bytes, Array] = field(default_factory=dict)  # limit states, by their points
    trials: list[Trial] = field(default_factory=list)  # points called singly, with the whole margin
    normals: list[Array] = field(default_factory=list)  # the direction of each gradient


class LimitState:
    """Gives the margin of the event of `latent.quantity`, or of one branch of it if that is a union.

    An infinite margin tells only the side, and NaN is a failed call. A target that has no normal scores is
    seen in coordinates in which the normal `whitening` is standard. Every call may raise `OutOfBudget`.
    """

    def __init__(self, latent: LatentProblem, whitening: Affine | None = None) -> None:
        self.latent, self.whitening, self.dim = latent, whitening, latent.dim
        self.branch: System | None = None
        self.record = _Record()
        self.has_steps = bool({"discrete", "tied"} & set(latent.density.kinds))
        self.farthest = _FARTHEST if whitening else _FARTHEST_SCORE

    def on(self, latent: LatentProblem) -> "LimitState":
        """The same, on the budget of another view of its problem."""
        view = copy.copy(self)
        view.latent = latent
        return view

    def branches(self) -> list["LimitState"]:
        """One for each member of the union that the event is written as."""
        self.origin()  # how many outputs a model has is known only once it has answered
        views = []
        for system in self.latent.quantity.system.branches():
            views.append(view := copy.copy(self))
            view.branch = system
        return views

    def branch_at(self, z: Array) -> tuple["LimitState", Trial]:
        """The branch that lies deepest at `z`, and its own margin there."""
        limit_states, branches = self._limit_states(z[None]), self.branches()
        margins = [float(each.margins_of(limit_states)[0]) for each in branches]
        deepest = int(np.argmin(margins))
        return branches[deepest], Trial(z, margins[deepest])

    def __call__(self, z: Array) -> Array:
        """The margin at each row."""
        return self.margins_of(self._limit_states(z))

    def at(self, z: Array) -> Trial:
        """At a point that a search chose, however far out that is."""
        self.allow(float(np.abs(self.latent.transform.own_scores(z)).max()) + _DIFFERENCE)
        limit_states = self._limit_states(z[None])
        self.record.trials.append(Trial(z, float(self.margins_of(limit_states, is_whole=True)[0])))
        return Trial(z, float(self.margins_of(limit_states)[0]))

    def origin(self) -> Trial:
        z = np.zeros(self.dim)
        return Trial(z, float(self(z[None])[0])) if self.record.at_origin else self.at(z)

    def gradient(self, at: Trial) -> Array | None:
        """By forward differences. None where the margin is level, or is a count.

        Each step leads away from the origin, and so as a rule deeper into the event. Across its boundary
        the margin may be that of another failure mode, in other units.
        """
        self.latent.budget.require(
            0 if not at.z.any() and len(self.record.at_origin) > 1 else self.dim
        )
        steps = np.where(at.z < 0, -_DIFFERENCE, _DIFFERENCE)
        slopes = forward_differences(self, at.z, at.margin, steps)
        is_known = np.isfinite(slopes)
        slopes = np.where(is_known, slopes, 0.0)
        changes = slopes * steps
        is_a_count = np.all(changes == np.round(changes)) and abs(at.margin) < _LARGEST_COUNT
        if is_a_count or not slopes.any() or is_known.mean() <= 0.5:
            return None
        self.record.normals.append(slopes / np.linalg.norm(slopes))
        return slopes

    def allow(self, score: float) -> None:
        """Let the model be called at normal scores this far out."""
        self.latent.clipping.allow(score)

    def margins_of(self, limit_states: Array, is_whole: bool = False) -> Array:
        if limit_states.shape[1] == 1:
            return limit_states[:, 0]
        system = self.latent.quantity.system if is_whole or not self.branch else self.branch
        return system.margin(limit_states)

    def _limit_states(self, z: Array) -> Array:
        """Every branch's search begins at the origin, so the answers there are kept."""
        key = z.tobytes() if len(z) and np.abs(z).max() <= _DIFFERENCE else None
        if key in self.record.at_origin:
            return self.record.at_origin[key]
        found = self.latent.limit_states(self.whitening.place(z) if self.whitening else z)
        if key is not None:
            self.record.at_origin[key] = found
        return found
