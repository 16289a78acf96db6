"""The fit for a rare event, for an estimand that is conditional on one, and for a far quantile.

1. Find the design point of each failure mode of the event that decides the estimand.
2. With calls to spare, adapt a Gaussian mixture from there, as for any integrand.
3. With few calls or many inputs, train an emulator, and fit the mixture to that instead.
"""

from samplers.adaptive.families.defensive import Cover, Defense, defensive_mixture
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import GaussianMixture, unit_normal
from samplers.adaptive.families.subspace import Subspace
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_EVENT_DIM, MAX_SEARCH_DIM
from samplers.distributions.proposal import Proposal
from samplers.estimands.quantile import Quantile
from samplers.estimands.quantity import Quantity
from samplers.reliability.active_learning import learn
from samplers.reliability.guided import Guided
from samplers.reliability.inverse_form import guess_quantile
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import Search, find_failure_modes
from samplers.tuning.integrand import adapted_from
from samplers.tuning.pilot import Pilot
from samplers.tuning.start import on_design_points

# A mixture in all of an event's dimensions needs a pilot of this size. A smaller one gets an emulator.
_FOR_A_MIXTURE, _FOR_EACH_INPUT = 2400, 250
# Calls that a search should have beyond one gradient, even if none are then left.
_FIRST_POINTS = 60


def fit_event(pilot: Pilot) -> Proposal:
    latent, estimand, rng = pilot.latent, pilot.problem.estimand, pilot.rng
    pilot.require()
    if latent.dim > MAX_EVENT_DIM:
        raise Refusal(
            f"proposal=auto works in at most {MAX_EVENT_DIM:,} dimensions, and the target has dim "
            f"{latent.dim:,}. Give the proposal's settings."
        )
    quantity, is_wide = estimand.quantity, latent.dim > MAX_SEARCH_DIM
    if quantity.condition and quantity.event and not is_wide:
        return _for_a_conditional_probability(pilot, quantity.condition)
    # An emulator knows nothing of a quantity within a condition, so there a mixture is preferred sooner.
    for_a_mixture = _FOR_EACH_INPUT * latent.dim + (0 if quantity.condition else _FOR_A_MIXTURE)
    needs_emulator = is_wide or pilot.size < for_a_mixture
    modes = []
    if event := deciding_event(pilot):
        limit = LimitState(latent.asking(event))
        share = limit.latent.stage(
            "search" if needs_emulator else "start", latent.dim + _FIRST_POINTS
        )
        search = find_failure_modes(limit.on(share), rng)
        if (modes := search.modes) and needs_emulator:
            return _by_emulator(pilot, limit, search)
        if is_wide:
            raise pilot.found_nothing(estimand)
    return adapted_from(pilot, on_design_points(latent, estimand, modes, rng), modes)


def deciding_event(pilot: Pilot) -> Quantity | None:
    """The condition, the event itself, or the exceedance of a guess at the quantile if one can be made."""
    estimand = pilot.problem.estimand
    if estimand.quantity.condition or not isinstance(estimand, Quantile):
        return estimand.quantity.condition or estimand.quantity
    threshold = guess_quantile(pilot.latent.stage("threshold", pilot.latent.dim + 2), estimand)
    return (
        None if threshold is None or not pilot.latent.affords(1) else estimand.exceedance(threshold)
    )


def _for_a_conditional_probability(pilot: Pilot, condition: Quantity) -> Proposal:
    """A ratio of two probabilities, each of which may be rare and gets a search of its own."""
    latent, estimand, rng = pilot.latent, pilot.problem.estimand, pilot.rng
    searching = latent.stage("start")
    modes = find_failure_modes(
        LimitState(searching.stage("condition").asking(condition)), rng
    ).modes
    of_both = find_failure_modes(LimitState(searching), rng).modes
    return adapted_from(pilot, on_design_points(latent, estimand, modes, rng, of_both), modes)


def _by_emulator(pilot: Pilot, limit: LimitState, search: Search) -> Proposal:
    problem, transform = pilot.problem, pilot.latent.transform
    estimand, learned = problem.estimand, learn(limit, search, pilot.n, pilot.rng)
    candidates = learned.picker.candidates
    is_plain_sum = estimand.quantity.event and not (estimand.ratio or estimand.controls)
    if is_plain_sum and problem.method.points == "random":
        fitted: Fitted = Guided(transform, learned.picker, learned.history)
    elif estimand.ratio and not estimand.quantity.condition:
        fitted = Fitted(transform, _with_the_bulk(candidates))
    else:
        fitted = Fitted(transform, candidates)
    used = {"pilot": pilot.size, "fit": str(fitted)}
    return Proposal(fitted, used, (), tuple(search.modes))


def _with_the_bulk(candidates: Subspace) -> Subspace:
    """A ratio divides by the whole target's mass, so half of the draws come from the target itself."""
    rank = candidates.inner.dim
    fits, bulk = {"event": (candidates.inner, 1.0)}, Cover(tail=unit_normal(rank))
    inner = defensive_mixture(fits, GaussianMixture.standard(rank), bulk, Defense(tail=0.5))
    return Subspace(candidates.basis, inner)
