"""The fit for a posterior, or for any density whose own mass has to be found.

1. Get a rough fit: from a chain if there is one, or else by tempering from the prior if there is one.
2. Search for the modes that the rough fit lacks.
3. Refine it by rounds of draws, and make it defensive.
"""

import math
from dataclasses import replace

import numpy as np

from samplers.adaptive.families.candidates import all_maps
from samplers.adaptive.families.defensive import Cover, matched_tail, widened
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import GaussianMixture, unit_normal
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.levels import Levels
from samplers.adaptive.loop import Adapted, adapt
from samplers.adaptive.modes.known import KnownModes, Mode, mixture_on
from samplers.adaptive.modes.multistart import ModeSearch
from samplers.adaptive.refine import Refine
from samplers.adaptive.refit import FINAL
from samplers.core.arrays import as_rows
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_GRADIENT_DIM, MAX_POSTERIOR_DIM
from samplers.core.result import Remark, Severity, remark
from samplers.core.weights import ess
from samplers.distributions.mixture import Mixture
from samplers.distributions.proposal import Proposal
from samplers.tuning.hierarchy import fit_hierarchy, is_large
from samplers.tuning.pilot import Pilot
from samplers.tuning.rough_fit import by_tempering, from_a_chain, round_size

_ROUNDS = 9  # that the refining should be able to pay for
_STRAY = math.log(1e-3)  # the log weight of a standard normal that joins the modes' normals
# The draws from the heavy tail cause all the variance of a nearly exact fit, so they must not be few.
_IN_THE_TAIL, _MOST_IN_THE_TAIL = 45, 0.2
_FAR_OUT = 4.5  # a normal score


def fit_posterior(pilot: Pilot) -> Proposal:
    latent, chain = pilot.latent, getattr(pilot.problem.tuner, "chain", None)
    pilot.require(pilot.least_for_modes)
    require_fittable(latent)
    if is_large(pilot):
        return fit_hierarchy(pilot, chain)
    known, draws, fixed = by_tempering(pilot) if chain is None else from_a_chain(pilot, chain)
    landmarks = (
        draws[:0] if latent.density.is_posterior else latent.to_z(latent.density.landmarks())
    )
    search = ModeSearch(latent, known, pilot.rng, spared=latent.left - latent.stage("modes").left)
    search.run(draws, landmarks, saving=search.latent.left // 2)
    if not known.modes:
        raise _no_mass(pilot)
    move, found = _refined(pilot, known, fixed)
    if latent.affords(8 * (latent.dim + 2)):  # the tails are measured again from the final fit
        tail = matched_tail(move.normals, latent, pilot.problem.estimand)
        move.cover = replace(move.cover, tail=tail)
    fitted = Fitted(latent.transform, move.final(), found.rounds)
    remarks = _prior_conflict(latent, move.normals)
    remarks += pilot.unsettled(ess(found.log_weights)) or pilot.unfinished(search.is_still_finding)
    return Proposal(fitted, {"pilot": pilot.size, "fit": str(fitted)}, remarks)


def require_fittable(latent: LatentProblem) -> None:
    if latent.dim > (MAX_GRADIENT_DIM if latent.has_gradient else MAX_POSTERIOR_DIM):
        raise Refusal(
            f"A proposal can be fitted to a posterior in at most {MAX_POSTERIOR_DIM} dimensions, or "
            f"{MAX_GRADIENT_DIM:,} with a gradient, and the target has {latent.dim:,}. Give target.gradient, "
            "or write the model in PyMC or NumPyro, or give the proposal's settings."
        )


def _refined(pilot: Pilot, known: KnownModes, fixed: dict[str, Mixture]) -> tuple[Refine, Adapted]:
    latent, modes, estimand = pilot.latent, known.modes, pilot.problem.estimand
    if not (known.fit or latent.transform.standard):  # the mode of a funnel is far from its mass
        modes = [*modes, Mode(unit_normal(latent.dim), known.log_total + _STRAY)]
    normals = mixture_on(modes, latent.dim)
    cover = Cover(matched_tail(normals, latent, estimand), _anchors(normals))
    fixed = fixed | {"start": normals}
    frozen = FINAL._replace(tail=min(max(FINAL.tail, _IN_THE_TAIL / pilot.n), _MOST_IN_THE_TAIL))
    move = Refine(
        latent.transform,
        normals,
        all_maps,
        cover,
        pilot.rng,
        fixed,
        frozen=frozen,
        latent=latent,
        n=pilot.n,
    )
    size = round_size(latent, _ROUNDS)
    return move, adapt(latent, Levels(estimand), move, size, pilot.rng, move.has_converged)


def _anchors(normals: GaussianMixture) -> Mixture | None:
    """A later fit may pass over a mode that few draws reach, so each keeps some draws of its own."""
    parts = [*normals.components, *map(widened, normals.components)]
    return Mixture(parts, np.tile(normals.weights**0.25, 2)) if len(parts) > 2 else None


def _no_mass(pilot: Pilot) -> Refusal:
    """If the likelihood fails at the prior's median, its own error says more than we can."""
    latent = pilot.latent
    middle = latent.transform.place(np.zeros((1, latent.dim)))
    is_affordable = latent.density.prior and latent.budget.evaluator.points_left
    if is_affordable and np.isnan(latent.density.logpdf(middle)[0]):
        return latent.density.fault_at(middle[0], math.nan)
    return pilot.found_nothing("the target")


def _prior_conflict(latent: LatentProblem, normals: GaussianMixture) -> tuple[Remark, ...]:
    """Far enough out, a prior's quantiles stop moving, and so hide what lies beyond."""
    transform, z = latent.transform, normals.components[int(normals.weights.argmax())].mean
    if not (latent.density.prior and len(far := np.flatnonzero(np.abs(z) > _FAR_OUT))):
        return ()
    pushes, columns = np.eye(len(z))[far] * np.sign(z), transform.scored_columns[far]
    near, beyond = (
        as_rows(transform.place(z + by * pushes))[range(len(far)), columns] for by in (1, 30)
    )
    edges = np.array([transform.support.low, transform.support.high])[:, columns]
    is_stuck = (near == beyond) & ~np.isclose(near, edges, rtol=1e-9, atol=1e-12).any(axis=0)
    if not is_stuck.any():
        return ()
    message = (
        f"The data pull {latent.density.columns[columns[is_stuck.argmax()]]} farther into its prior's tail "
        "than can be computed. The prior and the data conflict: check their units, or widen the prior."
    )
    return (remark(Severity.unreliable, "tuning_failed", message),)
