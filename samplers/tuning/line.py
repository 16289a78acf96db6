"""The fit for a target of one variable: the ideal proposal itself, by quadrature.

1. Integrate the density and the integrand, and take the ideal `|h| f` at the rule's nodes.
2. Join those points by straight lines, and halve each cell that is still rough. For a discrete target, list
   them in a table.
3. Flatten the result a little, and mix in a small share that covers the whole support.

With an exact fit nearly all terms would be equal, a few rare draws would cause all the variance, and no
interval would hold. So step 3 makes the terms vary uniformly, with the variance `5 d^2 / n`. If the rare
terms are off by at most `d`, the estimate's skewness is then under `0.385 / sqrt(5) = 0.17`, however many
they are. This rule is our own.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from samplers.adaptive.families.defensive import cost_of_a_matched_tail, matched_tail, widened
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.families.polygon import Polygon
from samplers.adaptive.latent import Evaluation, LatentProblem
from samplers.adaptive.samples.line import quadrature_rule
from samplers.adaptive.samples.weighted import Integrand, WeightedSample
from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Unsuited
from samplers.core.weights import normalized
from samplers.distributions.affine import Affine
from samplers.distributions.base import Distribution
from samplers.distributions.mixture import Mixture, mix
from samplers.distributions.proposal import Proposal
from samplers.distributions.table import Table
from samplers.estimands.base import Estimand
from samplers.tuning.pilot import Pilot

FOR_A_POLYGON = 3000  # evaluations
_ACCURACY = 1e-3  # a rule with a larger relative error has not found the shape of the integrand
_SPREAD, _MISFIT = 5, 0.05  # the second is `d`, once the polygon has no rough cell that matters
_UNMET = 0.003  # the chance that a run draws from the defensive share, or from a rough cell
_MOST_HALVINGS, _AT_ONCE = 30, 100
_ENVELOPE_DEFENSE = 0.005  # at least, since an envelope is judged by its worst point
_OWN_DRAWS = 100  # enough to estimate the variance that they cause
_LEAST_DRAWS, _MOST_DRAWS = 100, 100_000
_OWN_SHARE = 0.2  # of the draws stay with a discrete target whose values could not all be listed
_RATIO_FLOOR = 0.1  # of its mean size, for the influence of a ratio, which must cover `f` too


def fit_polygon(pilot: Pilot) -> Proposal | None:
    """None if the quadrature finds no mass, or cannot follow the integrand.

    For rejection the ideal is the density itself, and it needs no flattening.
    """
    latent, is_envelope = pilot.latent, pilot.problem.method.needs_bound
    estimand = None if is_envelope else pilot.problem.estimand
    share = _UNMET / _draws(pilot)
    if (ideal := _ideal(latent.leaving(cost_of_a_matched_tail(latent)), estimand, share)) is None:
        return None
    polygon = ideal.trimmed()
    tail = _tail_beside(polygon, latent, estimand)
    if is_envelope:  # where the polygon ends, the tail alone must lie above the density
        beyond = ideal.knots[~polygon.support.contains(ideal.knots)]
        needed = np.exp(ideal.logpdf(beyond) - tail.logpdf(beyond)).max(initial=0)
        share = float(np.clip(needed / (1 + needed), _ENVELOPE_DEFENSE, 0.5))
    else:
        misfit = _MISFIT if ideal.rough_cells(_MISFIT)[1].sum() < share else 1.0
        heights = polygon.heights * _flattening(polygon.levels(), misfit, pilot)
        polygon = Polygon(polygon.knots, heights)
    fitted = Fitted(latent.transform, Mixture([polygon, tail], np.array([1 - share, share])))
    return Proposal(fitted, {"pilot": pilot.size, "fit": str(fitted)})


def fit_table(pilot: Pilot) -> Proposal:
    """The target itself, with its weight moved onto the ideal where its values can be listed."""
    density, estimand = pilot.problem.density, pilot.problem.estimand
    own = density.distribution() or density.prior
    assert own is not None
    if own.kinds != ("discrete",) or not pilot.latent.affords(4):
        return _itself(own)
    listed = quadrature_rule(pilot.latent, [])
    ideal = np.sum(
        [_ideal_table(listed, each, each is estimand) for each in pilot.problem.estimands], axis=0
    )
    if not ideal.any():
        return _itself(own)
    ideal, share = ideal / ideal.sum(), _OWN_SHARE
    # A table of a few values cannot spread its terms, so enough draws must come from the target itself.
    if _is_accurate(listed) and estimand.degree:  # a quantile needs draws on both of its sides
        ideal = ideal * _flattening(np.cumsum(ideal) - ideal / 2, 1.0, pilot)
        share = min(_OWN_DRAWS / _draws(pilot), _OWN_SHARE)
    table = Table(listed.points, ideal)
    return Proposal(mix([table, own], np.array([1 - share, share])), {"fit": "a table"})


def _ideal_table(listed: WeightedSample, estimand: Estimand, is_first: bool) -> Array:
    """The listed values' shares of the ideal proposal, or zeros. They were evaluated for the first."""
    if not is_first:
        read = Evaluation(listed.evaluation.log_f, *estimand.quantity.read(listed.points))
        listed = replace(listed, evaluation=read)
    logs = listed.log_masses + _log_sizes(listed, estimand)(listed.evaluation)
    if not estimand.degree:  # a quantile is known by the mass of its own value, too
        is_at_it = listed.evaluation.values == estimand.value(listed.summary(estimand))
        logs = np.where(is_at_it, np.maximum(logs, listed.log_masses), logs)
    return normalized(np.where(logs < np.inf, logs, -np.inf))


def own_envelope(pilot: Pilot) -> Proposal:
    if (own := pilot.problem.density.distribution()) is None:
        raise Unsuited(
            "No envelope can be fitted to a posterior with discrete parameters or shares. Use "
            "method=self_normalized, or method=resampling for draws without weights."
        )
    return _itself(own)


def _ideal(latent: LatentProblem, estimand: Estimand | None, negligible: float) -> Polygon | None:
    """In the transform's coordinate. Its rough cells hold a `negligible` share, if the budget allows."""
    if estimand is None and latent.quantity.condition:
        return None
    integrands: list[Integrand] = [lambda _, at: at.log_f + at.log_size] if estimand else []
    if not _is_accurate(rule := quadrature_rule(latent.stage("quadrature"), integrands)):
        return None
    log_sizes = _log_sizes(rule, estimand)
    rows, log_jacobian = latent.transform.to_z(rule.points)
    z, logs = rows[:, 0], rule.evaluation.log_f + log_jacobian + log_sizes(rule.evaluation)
    is_known = np.isfinite(z) & (logs < np.inf)
    z, logs = z[is_known], logs[is_known]
    if len(np.unique(z[logs > -np.inf])) < 3:
        return None
    for _ in range(_MOST_HALVINGS):
        middles, masses = Polygon.joining(z, logs).rough_cells(_MISFIT)
        if masses.sum() < negligible or not latent.affords(1):
            break
        is_heavy = masses >= max(negligible / len(masses), masses.max() / 1000)
        middles = middles[np.argsort(-masses)][: min(is_heavy.sum(), _AT_ONCE, latent.left)]
        found = latent.evaluate(middles[:, None], with_quantity=estimand is not None).without_nan()
        z, logs = np.append(z, middles), np.append(logs, found.log_f + log_sizes(found))
    return Polygon.joining(z, logs)


def _tail_beside(polygon: Polygon, latent: LatentProblem, estimand: Estimand | None) -> Affine:
    """A density with heavier tails than the ideal has, and in normal scores than the target."""
    low, middle, high = polygon.ppf(np.array([0.16, 0.5, 0.84]))
    is_standard = latent.transform.standard
    normal = Affine(np.array([middle]), np.array([[max((high - low) / 2, float(is_standard))]]))
    if is_standard:
        return widened(normal)
    return matched_tail(GaussianMixture([normal], np.ones(1)), latent, estimand)


def _is_accurate(rule: WeightedSample) -> bool:
    return rule.errors is not None and len(rule.points) > 0 and rule.errors[-1] < _ACCURACY


def _log_sizes(rule: WeightedSample, estimand: Estimand | None) -> Callable[[Evaluation], Array]:
    """The log of the ideal over the density, as a function of what is known at some points."""
    if estimand is None:
        return lambda at: np.zeros(len(at.log_f))
    summary, floor = rule.summary(estimand), -np.inf
    if estimand.ratio:
        log_mean = log_sum(rule.log_masses + rule.log_influence(estimand, summary)) - rule.log_total
        floor = float(log_mean) + math.log(_RATIO_FLOOR) if log_mean > -np.inf else 0.0
    return lambda at: np.fmax(estimand.log_influence(at.values, at.log_size, summary), floor)


def _draws(pilot: Pilot) -> float:
    """How many the run will make, within the range in which that matters."""
    needed = math.sqrt(_SPREAD) / pilot.rtol if pilot.rtol else math.inf
    return float(np.clip(min(pilot.n, needed), _LEAST_DRAWS, _MOST_DRAWS))


def _flattening(levels: Array, misfit: float, pilot: Pilot) -> Array:
    """A factor with mean 1 that grows toward both tails. It is uniform, as the levels are."""
    return 1 + misfit * math.sqrt(12 * _SPREAD / _draws(pilot)) * (np.abs(2 * levels - 1) - 0.5)


def _itself(distribution: Distribution) -> Proposal:
    return Proposal(distribution, {"fit": "the target itself"})
