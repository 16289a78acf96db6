"""The advice that a finding ends with, which must fit how the run was made."""

from samplers.distributions.base import Density
from samplers.distributions.paths import RandomWalk
from samplers.methods.problem import Problem
from samplers.tuning.fitted import Fitted


def remedy_for(problem: Problem) -> str:
    """How to get more draws to where they count, as the end of a sentence."""
    if isinstance(problem.target, RandomWalk):
        return "tilt or widen the proposal's step toward the paths that count"
    if not isinstance(problem.target, Density) or (
        problem.target.dim > 1 and "discrete" in problem.target.kinds
    ):
        return "draw from a proposal that goes there more often"
    if problem.method.needs_bound or problem.proposal is None:
        return f"use method={'importance' if problem.target.normalized else 'self_normalized'} proposal=auto"
    if isinstance(problem.drawn, Fitted) and problem.drawn.history:
        return "raise proposal.pilot"
    return "use proposal=auto"
