"""`proposal=laplace`: one normal on the integrand's heaviest mode, or on an event's design point.

These are the classical choices: Laplace's approximation, or FORM, each followed by importance sampling. Along
an event's boundary the normal has the variances that the principal curvatures give, as in SORM (Breitung,
1984). No second-order probability is computed.
"""

from typing import Any

import numpy as np

from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.subspace import Subspace
from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.modes.multistart import ModeSearch
from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density
from samplers.distributions.mixture import Mixture
from samplers.distributions.proposal import Proposal
from samplers.methods.problem import Tuner
from samplers.numerics.differences import hessian
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import find_failure_modes, from_the_origin
from samplers.tuning.event import deciding_event
from samplers.tuning.pilot import Pilot, read_pilot
from samplers.tuning.posterior import require_fittable
from samplers.tuning.start import initial_normals

_STEP = 0.2  # of a second difference, in standard normal space
# The range of the variances along the boundary. Below 1/2 the weights can have infinite variance.
_VARIANCES = (0.6, 4.0)
_MOST_CURVED_DIM = 40  # the curvature costs a call for each pair of inputs


class Laplace(Tuner):
    """One normal, shaped by the curvature at a mode or a design point.

    Parameters
    ----------
    target : Density
        The density that the proposal stands in for.
    pilot : int, optional
        The most evaluations that the search may make. By default the run chooses.
    """

    def __init__(self, target: Density, pilot: Any = None) -> None:
        self.pilot = read_pilot(pilot)


def on_the_mode(pilot: Pilot) -> Proposal:
    """Of the integrand for a plain sum, and otherwise of the density, within any condition."""
    problem, estimand = pilot.problem, pilot.problem.estimand
    is_aimed = not problem.method.needs_bound and (
        not estimand.ratio or estimand.quantity.condition
    )
    start = initial_normals(pilot.latent, estimand if is_aimed else None, pilot.rng)
    return _proposal(pilot, start.components[0])


def on_a_posteriors_mode(pilot: Pilot) -> Proposal:
    latent, estimand, known = pilot.latent, pilot.problem.estimand, KnownModes()
    if not (estimand.ratio or estimand.quantity.is_constant or pilot.problem.method.needs_bound):
        return on_the_mode(pilot)
    require_fittable(latent)
    ModeSearch(latent, known, pilot.rng).find_first(np.empty((0, latent.dim)))
    if not known.modes:
        raise _found_no("mode", pilot, "narrow the target")
    return _proposal(pilot, known.modes[0].normal)


def on_the_design_point(pilot: Pilot) -> Proposal:
    estimand, rng = pilot.problem.estimand, pilot.rng
    if (estimand.ratio and not estimand.quantity.condition) or not (event := deciding_event(pilot)):
        return on_the_mode(pilot)
    limit = LimitState(pilot.latent.asking(event))
    modes = from_the_origin(limit, rng)
    if not modes and limit.latent.affords(1):
        modes = find_failure_modes(limit, rng).modes
    if not modes:
        raise _found_no("design point", pilot, "give a margin in place of booleans")
    basis, variances = _principal_axes(limit, modes[0])
    inner = Mixture([Affine(modes[0].center @ basis, np.diag(np.sqrt(variances)))], np.ones(1))
    used = {"pilot": pilot.size, "fit": "a normal on the design point, in normal scores"}
    return Proposal(Fitted(pilot.latent.transform, Subspace(basis, inner)), used, (), (modes[0],))


def no_laplace(pilot: Pilot) -> Proposal:
    raise Refusal(
        f"proposal=laplace needs a continuous density, and {pilot.problem.target} has none. "
        "Use proposal=auto."
    )


def _principal_axes(limit: LimitState, mode: FailureMode) -> tuple[Array, Array]:
    """A basis, and the variance along each column: `1 / (1 + beta k)` where the curvature is `k`."""
    normal = mode.center / mode.distance if mode.distance else mode.region.normals[0]
    dim, flat = limit.dim, (normal[:, None], np.ones(1))
    is_corner = len(mode.region.offsets) > 1
    if not 1 < dim <= _MOST_CURVED_DIM or is_corner or not limit.latent.affords(dim * dim + 3):
        return flat
    basis = np.linalg.qr(np.column_stack([normal, np.eye(dim)]))[0]
    ahead, behind = limit(mode.center + _STEP * np.array([normal, -normal]))
    slope = (behind - ahead) / (2 * _STEP)
    curvature = hessian(limit, mode.center, _STEP * basis.T[1:]) / _STEP**2 / slope
    if not np.isfinite(curvature).all():
        return flat
    sizes, axes = np.linalg.eigh(curvature)
    variances = 1 / np.clip(1 + mode.distance * sizes, 1 / _VARIANCES[1], 1 / _VARIANCES[0])
    return np.column_stack([basis[:, 0], basis[:, 1:] @ axes]), np.append(1, variances)


def _proposal(pilot: Pilot, normal: Affine) -> Proposal:
    fitted = Fitted(pilot.latent.transform, Mixture([normal], np.ones(1)))
    where = ", in normal scores" * pilot.latent.transform.standard
    return Proposal(fitted, {"pilot": pilot.size, "fit": f"a normal on the mode{where}"})


def _found_no(what: str, pilot: Pilot, advice: str) -> Refusal:
    return Refusal(
        f"proposal=laplace found no {what} in {pilot.latent.budget.spent:,} evaluations. Raise budget or "
        f"proposal.pilot, or {advice}."
    )
