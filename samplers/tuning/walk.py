"""`proposal=auto` for a random walk: the step under which its paths have the least variance.

A walk with light tails goes far by many small pushes, and its best step is an exponential tilt (Siegmund,
1976). One with heavy tails goes far by one large jump, so its step is shifted in normal scores and mixed with
rare large ones. A step with a few values gets a weight for each. All are judged on one sample of paths.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from samplers.adaptive.samples.walks import TiltedPaths, reduced, tilted_paths
from samplers.core import settings
from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Refusal
from samplers.core.weights import relative
from samplers.distributions import specs
from samplers.distributions.base import ClosedForm, Density, Univariate
from samplers.distributions.proposal import Proposal
from samplers.distributions.scores import NormalScores
from samplers.distributions.table import Table
from samplers.distributions.tilted import ExponentialTilt, Tilted, is_heavy
from samplers.tuning.pilot import Pilot
from samplers.tuning.settings import AutoSettings, minimize, nothing_contributes

_FEW_VALUES = 30
_TILTED_BY = {"norm": "loc", "expon": "scale", "gamma": "scale"}
_MOST_TILT = 8.0  # for each standard deviation of a step
_SHIFTS, _JUMPS, _LOG_ODDS = (-1, -0.3, 0, 0.3, 1), (-4.5, -3, 3, 4.5), (-6, -3, -1)
_MOST_SHIFT, _FARTHEST_JUMP = 3.0, 6.0  # past these, draws would pass the sample's last score


def fit_walk(pilot: Pilot) -> Proposal:
    problem, step = pilot.problem, pilot.problem.density
    if (spec := _family_of(step)) is not None:
        return AutoSettings(_stepping_by, {"step": spec}).tune(pilot)
    if not isinstance(step, Univariate) or not (
        step.kinds == ("continuous",) or NormalScores(step).steps
    ):
        raise Refusal(
            f"proposal=auto cannot tilt steps of {step}. Use proposal=random_walk, with auto for "
            "the settings of its step."
        )
    assert problem.target.walk is not None
    paths = tilted_paths(problem.target.walk, pilot.latent, pilot.rng)
    size = paths.log_influence(problem.estimand, paths.summary(problem.estimand))
    if not (counted := paths.log_masses + size > -np.inf).any():
        raise nothing_contributes(problem)
    squares = (paths.log_masses + 2 * size)[counted]
    paths = replace(paths, counts=paths.counts[counted])
    best = None if is_heavy(step) else _exponential_tilt(step, paths, squares)
    best = best or _tilt_in_scores(step, paths, squares)
    return Proposal(best, {"fit": str(best)})


def _exponential_tilt(step: Univariate, paths: TiltedPaths, squares: Array) -> Univariate | None:
    """`squares` are the logs of each path's mass times its squared influence. None if the tilt has no mass.

    A path of `k` steps with the sum `s` has the log weight `k psi(theta) - theta s`, for the step's
    cumulant function `psi`. So the log second moment is convex in `theta`.
    """
    values, log_chances = reduced(step)
    lengths, sums = paths.counts.sum(axis=1), paths.counts @ values
    chances = np.exp(log_chances)
    unit = math.sqrt(chances @ (values - chances @ values) ** 2)

    def cost(scaled: Array) -> float:
        theta = scaled[0] / unit
        return float(
            log_sum(squares + lengths * log_sum(log_chances + theta * values) - theta * sums)
        )

    theta = float(np.clip(minimize(cost, np.zeros(1))[0], -_MOST_TILT, _MOST_TILT)) / unit
    if step.kinds == ("discrete",):
        atoms, log_masses = step.atoms()
        return Table(atoms, relative(log_masses + theta * atoms))
    try:
        return ExponentialTilt(step, theta)
    except Refusal:
        return None


def _tilt_in_scores(step: Univariate, paths: TiltedPaths, squares: Array) -> Univariate:
    scores = NormalScores(step)

    def tilted(theta: Array) -> Univariate:
        shift = float(np.clip(theta[0], -_MOST_SHIFT, _MOST_SHIFT))
        jump = float(np.clip(theta[1], -_FARTHEST_JUMP, _FARTHEST_JUMP))
        return Tilted(scores, shift, jump, float(special.expit(min(theta[2], 3))))

    def cost(theta: Array) -> float:
        found = log_sum(squares + paths.log_weights(tilted(theta)))
        return float(np.nan_to_num(found, nan=math.inf))

    starts = map(np.array, itertools.product(_SHIFTS, _JUMPS, _LOG_ODDS))
    return tilted(minimize(cost, min(starts, key=cost).astype(float)))


def _stepping_by(target: Density, step: Any) -> Proposal:
    return Proposal(specs.univariate("proposal.step", step), {"step": step})


def _family_of(step: Density) -> dict[str, Any] | None:
    """The step with `auto` for some settings, if its own family holds all of its exponential tilts."""
    values = step.atoms()[0]
    if step.kinds == ("discrete",) and len(values) <= _FEW_VALUES:
        return {"values": values.tolist(), "weights": settings.AUTO}
    spec = step.spec() if isinstance(step, ClosedForm) else {}
    moved = _TILTED_BY.get(spec.get("name", ""))
    return {**spec, "params": {**spec["params"], moved: settings.AUTO}} if moved else None
