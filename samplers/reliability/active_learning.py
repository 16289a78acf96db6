"""Active learning of an emulator, as in AK-IS (Echard, Gayton, Lemaire and Relun, 2013).

1. Keep only the directions in which the event varies, and put a unit normal on each design point.
2. Call the model at a round of candidates, most often where the emulator is least sure.
3. Train the emulators again, and keep the one with the least predicted error.
4. Refit the candidates' Gaussian mixture to it, which costs no calls, and go back to 2.

AK-IS then takes its emulator for the truth. Here it only guides the draws, as `guided.py` describes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.defensive import Cover, Defense, defensive_mixture
from samplers.adaptive.families.gaussian_mixture import GaussianMixture, refitted, unit_normal
from samplers.adaptive.families.subspace import Subspace
from samplers.core.arrays import Array, as_rows, log_sum
from samplers.distributions.affine import Affine
from samplers.reliability.active_subspace import active_subspace
from samplers.reliability.emulator import Emulator, Planes
from samplers.reliability.failure_mode import FailureMode, shares_of
from samplers.reliability.guided import Picker
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import Search
from samplers.reliability.training import TrainingSet

_ROUNDS, _ROUND_STEP = 4, 8  # a round is a whole number of steps, which workers share evenly
_MOST_CALLS, _CALLS_FOR_EACH = 360, 40  # in all the rounds, and for each direction
_FREE_DRAWS = 2**12  # on which an emulator is judged and the mixture fitted
# Candidates for each call of a round, and for all the run's draws.
_ROUND_GROUP, _CANDIDATES = 64, 2**17
_DEFENSE = Defense(wide=0.1, anchors=0.3)  # the anchors owe the emulator nothing
_LIKELY = 0.003  # so likely an event may lie anywhere, and gets candidates from the target itself
_GOOD_ENOUGH = 0.08  # a relative predicted error, with which kriging is not tried
# Past these, the free draws are too few for more components.
_SPLIT_DIRECTIONS, _SPLIT_COMPONENTS = 4, 6


@dataclass(frozen=True)
class Learned:
    picker: Picker
    history: list[tuple[int, float]]  # evaluations so far, and the share of a round foretold


def learn(limit: LimitState, search: Search, n: int, rng: Generator) -> Learned:
    """An emulator and its candidates, for a run of `n` draws. `search` must have found a mode."""
    latent, modes, spent = limit.latent, search.modes, limit.latent.budget.spent
    basis = active_subspace(limit.on(latent.stage("directions")), modes, rng)
    calls = _training_set(limit, search, basis)
    log_mass = float(log_sum(np.array([each.log_mass for each in modes])))
    mixture = anchors = _anchors(modes, basis, log_mass)
    picker = Picker(
        _defended(basis, mixture, anchors), calls.by_planes(log_mass), log_mass, _ROUND_GROUP
    )
    picker, history = _measured(picker, rng)[0], []
    wanted = _CALLS_FOR_EACH * (basis.shape[1] + 3) + (spent + latent.left) // 4
    for size in _round_sizes(min(latent.left, _MOST_CALLS, wanted)):
        z = picker.draw(size, rng)[0]
        foretold, margins = picker.at(z @ basis).chances > 0.5, limit(z)
        calls.add(z @ basis, margins, is_test=True)
        history.append((latent.budget.spent, float(np.mean(foretold == (margins <= 0)))))
        picker, v, log_ideal = _with_the_surest(picker, calls, rng)
        if picker.mass > 0:
            may_split = (
                1 < v.shape[1] <= _SPLIT_DIRECTIONS and len(mixture.components) < _SPLIT_COMPONENTS
            )
            is_alive = log_ideal > -np.inf
            mixture = refitted(
                mixture, v[is_alive], log_ideal[is_alive], rng if may_split else None
            )
            picker = replace(
                picker.in_units_of_its_mass(), candidates=_defended(basis, mixture, anchors)
            )
    group = 2 ** round(math.log2(min(max(_CANDIDATES / n, 2), 1024)))
    return Learned(replace(_measured(picker, rng)[0], group=group), history)


def _training_set(limit: LimitState, search: Search, basis: Array) -> TrainingSet:
    """Kriging has a length for each axis, so its axes are turned to the margin's gradients."""
    normals = np.vstack([*(each.region.normals for each in search.modes), *limit.record.normals])
    calls = TrainingSet(Planes(search.modes, basis), np.linalg.svd((normals @ basis).T)[0])
    if (
        basis.shape[1] == limit.dim
    ):  # or else what a point has across the basis would pass for noise
        calls.add(search.z, search.margins, is_test=False)
        z, margins = map(np.array, zip(*limit.record.trials, strict=True))
        calls.add(z, margins, is_test=False)
    return calls


def _anchors(modes: list[FailureMode], basis: Array, log_mass: float) -> GaussianMixture:
    """A unit normal on each design point, and one on the origin if the event is likely."""
    rank = basis.shape[1]
    normals = [Affine(each.center @ basis, np.eye(rank)) for each in modes]
    if log_mass <= math.log(_LIKELY):
        return GaussianMixture(normals, shares_of(modes))
    return GaussianMixture([*normals, unit_normal(rank)], np.append(shares_of(modes), 1))


def _defended(basis: Array, mixture: GaussianMixture, anchors: GaussianMixture) -> Subspace:
    cover = Cover(anchors=anchors, is_event=True)
    return Subspace(basis, defensive_mixture({"fit": (mixture, 1)}, mixture, cover, _DEFENSE))


def _round_sizes(calls: int) -> list[int]:
    steps = np.diff(np.linspace(0, calls // _ROUND_STEP, _ROUNDS + 1).round().astype(int))
    return [int(each) * _ROUND_STEP for each in steps if each]


def _with_the_surest(
    picker: Picker, calls: TrainingSet, rng: Generator
) -> tuple[Picker, Array, Array]:
    """As `_measured`, with the emulator that has the least predicted error."""

    def measured(emulator: Emulator) -> tuple[Picker, Array, Array]:
        return _measured(replace(picker, emulator=emulator), rng)

    planes = measured(calls.by_planes(picker.log_unit))
    if planes[0].relative_error < _GOOD_ENOUGH:
        return planes
    if (emulator := calls.by_kriging(picker.log_unit)) is None:
        return planes
    return min(planes, measured(emulator), key=lambda each: each[0].relative_error)


def _measured(picker: Picker, rng: Generator) -> tuple[Picker, Array, Array]:
    """With its mass and predicted error; and free draws, with log weights for the best candidates."""
    v = as_rows(picker.candidates.inner.sample(_FREE_DRAWS, rng))
    weights, chances, _ = picker.at(v)
    mass, error = np.mean(weights * chances), np.mean(weights * np.sqrt(chances * (1 - chances)))
    measured = replace(picker, mass=float(mass), predicted_error=float(error))
    return measured, v, np.log(weights * np.sqrt(chances))
