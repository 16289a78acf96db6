"""`proposal=auto` for a random walk: the step under which its paths have the least variance."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from samplers.adaptive.samples.walks import tilted_paths
from samplers.core import settings
from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Refusal
from samplers.distributions import specs
from samplers.distributions.base import ClosedForm, Density, Univariate
from samplers.distributions.proposal import Proposal
from samplers.distributions.scores import NormalScores
from samplers.distributions.tilted import Tilted, is_heavy
from samplers.tuning.pilot import Pilot
from samplers.tuning.settings import AutoSettings, minimize, nothing_contributes

_FEW_VALUES = 30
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
    sample, scores = tilted_paths(problem.target.walk, pilot.latent, pilot.rng), NormalScores(step)
    size = sample.log_influence(problem.estimand, sample.summary(problem.estimand))
    if not (counted := sample.log_masses + size > -np.inf).any():
        raise nothing_contributes(problem)
    squares, sample = (
        (sample.log_masses + 2 * size)[counted],
        replace(sample, counts=sample.counts[counted]),
    )
    has_jumps = is_heavy(step)

    def tilted(theta: Array) -> Univariate:
        shift = float(np.clip(theta[0], -_MOST_SHIFT, _MOST_SHIFT))
        jump = float(np.clip(theta[1], -_FARTHEST_JUMP, _FARTHEST_JUMP)) if has_jumps else 0.0
        found = Tilted(
            scores, shift, jump, float(special.expit(min(theta[2], 3))) if has_jumps else 0.0
        )
        return found.as_table() if scores.steps else found

    def cost(theta: Array) -> float:
        return float(
            np.nan_to_num(log_sum(squares + sample.log_weights(tilted(theta))), nan=math.inf)
        )

    starts = itertools.product(*((_SHIFTS, _JUMPS, _LOG_ODDS) if has_jumps else [_SHIFTS]))
    best = tilted(minimize(cost, min(map(np.array, starts), key=cost).astype(float)))
    return Proposal(best, {"fit": str(best)})


def _stepping_by(target: Density, step: Any) -> Proposal:
    return Proposal(specs.univariate("proposal.step", step), {"step": step})


def _family_of(step: Density) -> dict[str, Any] | None:
    """The step with `auto` for a setting that moves its drift and keeps its support, if it has one."""
    values = step.atoms()[0]
    if step.kinds == ("discrete",) and len(values) <= _FEW_VALUES:
        return {"values": values.tolist(), "weights": settings.AUTO}
    low, high = step.support.interval
    if not isinstance(step, ClosedForm) or math.isfinite(high - low) or is_heavy(step):
        return None
    spec, moved = step.spec(), "loc" if math.isinf(low) and math.isinf(high) else "scale"
    return {**spec, "params": {**spec["params"], moved: settings.AUTO}}
