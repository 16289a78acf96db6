"""`proposal=auto`: fits a whole proposal to pilot draws, which a run then draws from afresh."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.adaptive.explore import Exploration, explore
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.vegas import ProductDensity
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.weighted import quadrature_rule
from samplers.adaptive.scope import is_posterior
from samplers.adaptive.transform import Box, Transform
from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Refusal, Unsuited
from samplers.core.limits import MAX_EVENT_DIM, MAX_SEARCH_DIM
from samplers.distributions.base import Density
from samplers.distributions.mixture import mix
from samplers.distributions.proposal import Proposal
from samplers.distributions.table import Table
from samplers.estimands.base import Control, Estimand
from samplers.methods.problem import Problem, Tuner
from samplers.numerics.mass_search import check_density
from samplers.numerics.scan import landmarks_in, scan
from samplers.reliability.active_learning import fit_rare
from samplers.reliability.guided import Guided
from samplers.reliability.limit_state import LimitState, has_limit_state
from samplers.reliability.search import find_parts
from samplers.tuning.budget import LEAST_PILOT, pilot_budget, posterior_pilot, read_pilot, unsettled
from samplers.tuning.polynomial import polynomial_control
from samplers.tuning.posterior import fit_posterior
from samplers.tuning.settings import AutoSettings, auto_paths
from samplers.tuning.shapes import TRIAL_EVALUATIONS, best_shape, few_values, with_tilted_round
from samplers.tuning.walk import tune_walk

# A mixture in all of an event's dimensions needs a pilot of this size. A smaller one gets a surrogate.
_FOR_A_WHOLE_FIT, _FOR_EACH_SCORE = 2400, 250
_SEARCH_SHARE = 0.4  # of such a pilot, at most, goes to finding the event's parts
_TABLES_SHARE = 0.15  # of what is left of it, for inputs that each have a few values
_LEFT_OUT = 1e-8  # of an event's probability, at most, lies where its model is never called


def declare(build: Callable[..., Any], target: Density, **given: Any) -> Proposal | Tuner:
    """The proposal that `build` makes of these settings, or a tuner if any of them is `auto`."""
    has_auto = not inspect.isclass(build) and any(auto_paths(given))
    return AutoSettings(build, given) if has_auto else build(target, **given)


class Auto(Tuner):
    """`chain` has rows of draws from the target that were made elsewhere, to start the fit from."""

    def __init__(self, target: Density, pilot: Any = None, chain: Array | None = None) -> None:
        self.pilot, self.chain = read_pilot(pilot), chain

    def usual_pilot(self, problem: Problem, n: int, available: float) -> int:
        if self._is_for_a_posterior(problem):
            return posterior_pilot(problem.density.dim, available)
        return pilot_budget(n, problem.density.dim, available)

    def _is_for_a_posterior(self, problem: Problem) -> bool:
        is_meant = self.chain is not None or is_posterior(problem.target.density, problem.estimand)
        return is_meant and not (problem.method.needs_bound or problem.target.walk)

    def tune(
        self, problem: Problem, latent: LatentProblem, pilot: int, n: int, rng: Generator
    ) -> Proposal:
        density = problem.density
        if self.chain is not None and not self._is_for_a_posterior(problem):
            raise Unsuited(
                f"method={problem.method.name} cannot start from proposal.file. Use method=self_normalized "
                "or importance, or set proposal.file=null."
            )
        if problem.target.walk:
            return tune_walk(problem, latent, pilot, n, rng)
        is_smooth = set(density.kinds) == {"continuous"}
        if problem.method.needs_bound and (density.transport() or not is_smooth):
            return _itself(density)
        if density.dim == 1 and not is_smooth:
            return _for_atoms(problem, latent)
        estimand = None if problem.method.needs_bound else problem.estimand
        if pilot < max(
            LEAST_PILOT, 0 if problem.estimand.quantity.event else 6 * (density.dim + 2)
        ):
            raise Refusal(
                f"A pilot of {pilot} evaluations is too small to fit a proposal. Raise budget or "
                "proposal.pilot, or use method=monte_carlo."
            )
        budget, latent, parts = pilot, latent.within(pilot), None
        if self._is_for_a_posterior(problem):
            if proposal := fit_posterior(density, problem.estimand, latent, self.chain, n, rng):
                return proposal
            transform = Transform.around(density)
            middle = transform.place(np.zeros((1, transform.dim)))
            if (
                density.prior
                and latent.evaluator.points_left
                and np.isnan(density.logpdf(middle)[0])
            ):
                raise density.fault_at(middle[0], math.nan)
            raise _found_nothing(latent.evaluations, None)
        if estimand and has_limit_state(density, estimand.quantity):
            limit = LimitState(density, latent)
            if (
                limit.dim > MAX_SEARCH_DIM
                or budget < _FOR_A_WHOLE_FIT + _FOR_EACH_SCORE * limit.dim
            ):
                return _from_few_calls(problem, limit, n, rng)
            parts = find_parts(limit.within(int(_SEARCH_SHARE * budget)), rng)[0]
        landmarks = _scanned_peaks(density, latent, budget)
        tries_out = (
            problem.method.sobol
            and budget > 4 * TRIAL_EVALUATIONS
            and not problem.estimand.quantity.event
        )
        chances = few_values(latent) if estimand else None
        for_tables = int(_TABLES_SHARE * latent.left) if chances else 0
        kept_back = 4 * (density.dim + 2) + TRIAL_EVALUATIONS * tries_out + for_tables
        found = explore(
            density,
            estimand,
            latent,
            budget - latent.evaluations - kept_back,
            rng,
            landmarks,
            split=True,
            design_points=None if parts is None else [each.peak for each in parts],
        )
        if not np.isfinite(found.log_ideal).any():
            raise _found_nothing(latent.evaluations, estimand)
        if estimand and chances and min(for_tables, latent.left) > 1:
            found = with_tilted_round(found, chances, estimand, latent.within(for_tables), rng)
        if tries_out and (control := _control_for(problem, found, latent, n, rng)):
            flat = Fitted(found.transform, ProductDensity.level(found.transform.dim))
            return Proposal(
                flat, {"pilot": budget, "fit": f"{flat}, less {control.formula}"}, control=control
            )
        can_try = tries_out and latent.left >= TRIAL_EVALUATIONS
        units = [each.peak.shape for each in parts or ()]
        shape = best_shape(found, estimand, latent, n, rng if can_try else None, units)
        reach = None
        if parts and estimand and estimand.quantity.model and not estimand.ratio:
            log_left_out = log_sum(found.log_ideal) + math.log(_LEFT_OUT / 2 / found.transform.dim)
            reach = -float(special.ndtri_exp(log_left_out))
        fitted = Fitted(found.transform, shape, found.history, reach)
        used = {"pilot": budget, "fit": str(fitted)}
        return Proposal(
            fitted, used, unsettled(latent.evaluations, found.effective_draws), tuple(parts or ())
        )


def _from_few_calls(problem: Problem, limit: LimitState, n: int, rng: Generator) -> Proposal:
    pilot, estimand = limit.left, problem.estimand
    if limit.dim > MAX_EVENT_DIM:
        raise Refusal(
            f"proposal=auto works in at most {MAX_EVENT_DIM:,} dimensions, and the target has dim "
            f"{limit.dim:,}. Give the proposal's settings."
        )
    if (found := fit_rare(limit, n, rng)) is None:
        raise _found_nothing(pilot - limit.left, estimand)
    fitted = Fitted(limit.transform, found.guide.base)
    if estimand.ratio:  # which must cover the whole target too
        fitted = Fitted(limit.transform, found.guide.base.with_target())
    elif problem.method.points == "random" and not estimand.controls:
        fitted = Guided(limit.transform, found.guide, found.history)
    used = {"pilot": pilot, "fit": str(fitted)}
    return Proposal(fitted, used, (), tuple(found.parts), tuple(found.leads))


def _control_for(
    problem: Problem, found: Exploration, latent: LatentProblem, n: int, rng: Generator
) -> Control | None:
    """A polynomial, for a plain sum over a box that has no control of the user's."""
    estimand, log_mass = problem.estimand, problem.density.log_mass
    is_plain = estimand.is_linear and not (estimand.controls or problem.method.needs_bound)
    if log_mass is None or not (is_plain and isinstance(found.transform, Box)):
        return None
    return polynomial_control(found, latent, log_mass, n, rng)


def _found_nothing(points: int, estimand: Estimand | None) -> Refusal:
    return Refusal(
        f"Tuning failed: none of {points:,} pilot points contributes to {estimand or 'the target'}. "
        "It may be zero, or too hidden to find. Raise budget or proposal.pilot, narrow "
        f"the target{', or give a margin in place of booleans' * bool(estimand and estimand.quantity.event)}."
    )


def _for_atoms(problem: Problem, latent: LatentProblem) -> Proposal:
    """The target itself, with most of its weight moved onto the ideal where its values can be listed."""
    density, estimand = problem.density, problem.estimand
    own = density.distribution() or density.prior
    assert own is not None
    if own.kinds == ("discrete",):
        sample = quadrature_rule(density, latent, [], min(10_000, latent.left // 2))
        logs = sample.log_masses + sample.log_influence(estimand, sample.summary(estimand))
        if np.isfinite(logs).any():
            ideal = Table(sample.points, np.exp(logs - logs.max()))
            return Proposal(mix([ideal, own], np.array([0.8, 0.2])), {"fit": "a table"})
    return _itself(own)


def _itself(density: Density) -> Proposal:
    if (own := density.distribution()) is None:
        raise Unsuited(
            "No envelope can be fitted to a posterior with discrete parameters or shares. Use "
            "method=self_normalized, or method=resampling for draws without weights."
        )
    return Proposal(own, {"fit": "the target itself"})


def _scanned_peaks(density: Density, latent: LatentProblem, budget: int) -> Array | None:
    """On a line, a scan finds peaks far more surely than scouts do."""
    if density.dim > 1 or density.distribution() or density.is_flat or budget < 2000:
        return None
    found = scan(latent.logpdf, replace(latent.scan_plan(density), fineness=16, budget=budget // 2))
    check_density(latent.logpdf, found)
    return found.x[landmarks_in(found.x, found.y[:, 0]), None]
