"""`proposal=laplace`: one normal on the integrand's peak or the event's design point."""

import itertools
from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.adaptive.explore import first_guess
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.subspace import Subspace
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.modes.multistart import PeakSearch
from samplers.adaptive.peaks import Landscape
from samplers.adaptive.scope import is_posterior
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density
from samplers.distributions.mixture import Mixture
from samplers.distributions.proposal import Proposal
from samplers.methods.problem import Problem, Tuner
from samplers.reliability.design_point import FailureMode, follow
from samplers.reliability.limit_state import LimitState, has_limit_state
from samplers.reliability.search import find_parts
from samplers.tuning.budget import pilot_budget, posterior_pilot, read_pilot
from samplers.tuning.posterior import landscape_of

_STEP = 0.3  # of a second difference, in standard normal space
# Across the boundary's normal. Below 1/2 the variance is infinite unless the curvature holds for ever.
_VARIANCES = (0.6, 4.0)
_MOST_CURVED_DIM = 40  # the curvature costs a call for each pair of inputs


class Laplace(Tuner):
    def __init__(self, target: Density, pilot: Any = None) -> None:
        self.pilot = read_pilot(pilot)

    def usual_pilot(self, problem: Problem, n: int, available: float) -> int:
        if is_posterior(problem.target.density, problem.estimand):
            return posterior_pilot(problem.density.dim, available)
        return pilot_budget(n, problem.density.dim, available)

    def tune(
        self, problem: Problem, latent: LatentProblem, pilot: int, n: int, rng: Generator
    ) -> Proposal:
        density, estimand, latent = problem.density, problem.estimand, latent.within(pilot)
        is_aimed = not (problem.method.needs_bound or estimand.ratio)
        if problem.target.walk or (density.dim == 1 and density.kinds != ("continuous",)):
            raise Refusal(
                f"proposal=laplace needs a continuous density, and {problem.target} has none. "
                "Use proposal=auto."
            )
        if is_aimed and has_limit_state(density, estimand.quantity):
            return _on_the_design_point(LimitState(density, latent), pilot, rng)
        if is_posterior(density, estimand) and (estimand.quantity.is_constant or not is_aimed):
            transform, peaks = _of_a_posterior(landscape_of(density, latent), rng)
        else:
            transform, mixture = first_guess(density, estimand if is_aimed else None, latent, rng)
            peaks = mixture.components
        fitted = Fitted(transform, Mixture(peaks[:1], np.ones(1)))
        return Proposal(fitted, {"pilot": pilot, "fit": "a normal on the peak"})


def _of_a_posterior(land: Landscape, rng: Generator) -> tuple[Transform, list[Affine]]:
    PeakSearch(land, chart := KnownModes(), rng).first(np.empty((0, land.transform.dim)))
    if not chart.normals:
        raise Refusal(
            f"proposal=laplace found no peak in {land.latent.evaluations:,} evaluations. Raise budget or "
            "proposal.pilot, or narrow the target."
        )
    return land.transform, chart.normals


def _on_the_design_point(limit: LimitState, pilot: int, rng: Generator) -> Proposal:
    parts = follow(limit, np.zeros(limit.dim), limit.at_middle(), [], rng)[-1:]
    if not (parts := parts or find_parts(limit, rng).parts[:1]):
        raise Refusal(
            f"proposal=laplace found no design point in {pilot - limit.left:,} evaluations. Raise "
            "budget or proposal.pilot, or give a margin in place of booleans."
        )
    basis, factor = _shape(limit, parts[0])
    inner = Mixture([Affine(parts[0].point @ basis, factor)], np.ones(1))
    used = {"pilot": pilot, "fit": "a normal on the design point"}
    return Proposal(Fitted(limit.transform, Subspace(basis, inner)), used, (), tuple(parts))


def _shape(limit: LimitState, part: FailureMode) -> tuple[Array, Array]:
    """A basis and a factor. Along a curvature `k` the variance is `1 / (1 + beta k)`, as Breitung has it."""
    normal = part.point / part.distance if part.distance else part.normals[0]
    dim, plain = limit.dim, (normal[:, None], np.eye(1))
    if not 1 < dim <= _MOST_CURVED_DIM or limit.left < dim * (dim + 1) or len(part.offsets) > 1:
        return plain
    basis = np.linalg.qr(np.column_stack([normal, np.eye(dim)]))[0]
    across, pairs = basis.T[1:], list(itertools.combinations_with_replacement(range(dim - 1), 2))
    steps = _STEP * np.array([normal, *((across[i] + across[j]) / 2 for i, j in pairs)])
    middle, *sides = limit(part.point + np.vstack([0 * normal, steps, -steps]))
    ahead, behind = np.reshape(sides, (2, -1))
    bends = np.zeros((dim - 1, dim - 1))
    bends[tuple(np.transpose(pairs))] = (ahead + behind - 2 * middle)[1:] / _STEP**2
    own = np.diag(bends)
    mixed = np.triu(2 * bends - (own + own[:, None]) / 2, 1)
    curvature = (mixed + mixed.T + np.diag(own)) / ((behind[0] - ahead[0]) / (2 * _STEP))
    if not np.isfinite(curvature).all():
        return plain
    sizes, axes = np.linalg.eigh(curvature)
    variances = 1 / np.clip(1 + part.distance * sizes, 1 / _VARIANCES[1], 1 / _VARIANCES[0])
    return np.column_stack([basis[:, 0], across.T @ axes]), np.diag(
        np.sqrt(np.append(1, variances))
    )
