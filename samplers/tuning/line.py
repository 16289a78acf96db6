"""The fit for a target of one variable: the ideal proposal itself, by quadrature.

1. Integrate the density and the integrand, and take the ideal `|h| f` at the rule's nodes.
2. Join those points by straight lines. For a discrete target, list them in a table.
3. Flatten the result a little, and mix in a small share that covers the whole support.

An exact fit would have no variance but that of a few odd draws, and no interval would hold. Step 3 gives
the terms an even spread that outweighs those. Its size, a few parts in `n`, is our own choice.
"""

import math

import numpy as np

from samplers.adaptive.families.defensive import cost_of_a_matched_tail, matched_tail, widened
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import GaussianMixture
from samplers.adaptive.families.polygon import Polygon
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.samples.line import quadrature_rule
from samplers.adaptive.samples.weighted import WeightedSample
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
# The relative variance that flattening adds, and the defensive share, each times the number of draws.
# Whatever the number of odd draws, the estimate's skewness is then under 0.385 / sqrt(5) = 0.17.
_SPREAD, _DEFENSE = 5, 0.5
_ENVELOPE_DEFENSE = 0.005  # an envelope is judged by its worst point
_ODD_DRAWS = 100  # so many are not too few for an interval
_LEAST_DRAWS, _MOST_DRAWS = 100, 100_000
_OWN_SHARE = 0.2  # of the draws stay with a discrete target whose values could not all be listed
_RATIO_FLOOR = 0.1  # of its mean size, for the influence of a ratio, which must cover `f` too


def fit_polygon(pilot: Pilot) -> Proposal | None:
    """None if the quadrature finds no mass, or cannot follow the integrand.

    For rejection the ideal is the density itself, and it needs no flattening.
    """
    latent, is_envelope = pilot.latent, pilot.problem.method.needs_bound
    estimand = None if is_envelope else pilot.problem.estimand
    if (polygon := _ideal(latent.leaving(cost_of_a_matched_tail(latent)), estimand)) is None:
        return None
    if not is_envelope:
        polygon = Polygon(polygon.knots, polygon.heights * _flattening(polygon.levels(), pilot))
    tail = _tail_beside(polygon, latent, estimand)
    share = _ENVELOPE_DEFENSE if is_envelope else _DEFENSE / _draws(pilot)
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
    if not np.isfinite(logs := listed.log_masses + _log_sizes(listed, estimand)).any():
        return _itself(own)
    ideal, share = normalized(logs), _OWN_SHARE
    if _is_accurate(listed):  # a few values may get no even spread, so odd draws must be many
        ideal = ideal * _flattening(np.cumsum(ideal) - ideal / 2, pilot)
        share = min(_ODD_DRAWS / _draws(pilot), _OWN_SHARE)
    table = Table(listed.points, ideal)
    return Proposal(mix([table, own], np.array([1 - share, share])), {"fit": "a table"})


def own_envelope(pilot: Pilot) -> Proposal:
    if (own := pilot.problem.density.distribution()) is None:
        raise Unsuited(
            "No envelope can be fitted to a posterior with discrete parameters or shares. Use "
            "method=self_normalized, or method=resampling for draws without weights."
        )
    return _itself(own)


def _ideal(latent: LatentProblem, estimand: Estimand | None) -> Polygon | None:
    """In the coordinate of the target's transform."""
    if estimand is None and latent.quantity.condition:
        return None
    rule = quadrature_rule(latent, [lambda _, at: at.log_f + at.log_size] if estimand else [])
    if not _is_accurate(rule):
        return None
    z, log_jacobian = latent.transform.to_z(rule.points)
    logs = rule.evaluation.log_f + log_jacobian + (_log_sizes(rule, estimand) if estimand else 0.0)
    is_known = np.isfinite(z[:, 0]) & (logs < np.inf)
    has_width = len(np.unique(z[is_known & (logs > -np.inf)])) > 1
    return Polygon.joining(z[is_known, 0], logs[is_known]).trimmed() if has_width else None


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


def _log_sizes(rule: WeightedSample, estimand: Estimand) -> Array:
    """The log of the ideal over the density, at each node."""
    logs = rule.log_influence(estimand, rule.summary(estimand))
    if not estimand.ratio:
        return logs
    log_mean = log_sum(rule.log_masses + logs) - rule.log_total
    return np.maximum(logs, log_mean + math.log(_RATIO_FLOOR) if log_mean > -np.inf else 0.0)


def _draws(pilot: Pilot) -> float:
    """How many the run will make, within the range in which that matters."""
    needed = math.sqrt(_SPREAD + _DEFENSE) / pilot.rtol if pilot.rtol else math.inf
    return float(np.clip(min(pilot.n, needed), _LEAST_DRAWS, _MOST_DRAWS))


def _flattening(levels: Array, pilot: Pilot) -> Array:
    """A factor with mean 1 that grows toward both tails. It is uniform, as the levels are."""
    return 1 + math.sqrt(12 * _SPREAD / _draws(pilot)) * (np.abs(2 * levels - 1) - 0.5)


def _itself(distribution: Distribution) -> Proposal:
    return Proposal(distribution, {"fit": "the target itself"})
