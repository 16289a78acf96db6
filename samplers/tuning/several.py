"""The fit for several quantities: a mixture of the fits of those that need one.

1. Fit a proposal for one quantity, as if it were alone, and make some trial draws from it.
2. Weight all trial draws so far for each quantity. If each has a fair ESS, stop.
3. Otherwise go back to 1 with the quantity that has the least.
4. Mix the fits, in the shares that give the least sum of relative second moments.

If a fit has the share `a` of the mixture, its quantity's second moment is at most `1 / a` times what it would
be alone (Hesterberg, 1995). The greedy choice is our own.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.latent import Evaluation
from samplers.core.arrays import Array, as_points, as_rows, log_sum
from samplers.core.errors import Refusal
from samplers.core.weights import ess, least_variance_shares
from samplers.distributions.base import Distribution
from samplers.distributions.mixture import Mixture
from samplers.distributions.proposal import Proposal
from samplers.estimands.base import Estimand
from samplers.model.evaluator import Restart
from samplers.tuning.pilot import Pilot

PLANNED_FITS = 4  # the pilot is divided as if so many were needed
_TRIAL_SHARE, _MOST_TRIALS = 0.12, 1000  # of each fit's part of the pilot
# A quantity needs no fit of its own when its ESS is this share of one fit's trial draws,
# and is large enough to be believed.
_SERVED, _LEAST_ESS = 0.1, 50
_EVEN_SHARE = 0.4  # of the mixture is divided evenly, since the trial draws are few


def fit_several(fit_one: Callable[[Pilot], Proposal], pilot: Pilot) -> Proposal:
    """`fit_one` fits a problem of one quantity. One that it refuses is left to the fits of the others."""
    problem, latent = pilot.problem, pilot.latent
    part = latent.left // min(len(problem.rows), PLANNED_FITS)
    trials = _Trials(pilot, int(min(max(_TRIAL_SHARE * part, 2), _MOST_TRIALS)))
    fits, refusals = dict[int, Proposal](), dict[int, Refusal]()
    waiting = list(rows := range(len(problem.rows)))
    while waiting and latent.affords(part / 2):
        alone = problem.of_row(index := waiting.pop(0))
        own = latent.asking(alone.estimand.quantity).within(min(part, latent.left) - trials.size)
        own.inherited = problem.evaluator.known_points()
        try:
            fits[index] = fit_one(replace(pilot, problem=alone, latent=own))
        except Restart:
            raise
        except Refusal as refusal:
            refusals[index] = refusal
            continue
        if not isinstance(fitted := fits[index].distribution, Fitted):
            return fits[index]
        trials.add(fitted)
        sizes = {k: trials.ess(k) for k in rows if k not in fits and k not in refusals}
        fair = max(_SERVED * trials.size, _LEAST_ESS)
        # Among those with no hit the last comes first, since a list of thresholds most often rises.
        waiting = sorted((k for k in sizes if sizes[k] < fair), key=lambda k: (sizes[k], -k))
    if not fits:
        raise refusals[0]
    mixture = Fitted(latent.transform, Mixture(trials.shapes, trials.shares()))
    used = {"pilot": pilot.size, "fit": str(mixture)}
    remarks = tuple(each for fit in fits.values() for each in fit.remarks)
    return Proposal(mixture, used, remarks, by_row=fits)


@dataclass
class _Trials:
    """So many draws from each fit, with what every quantity is at them."""

    pilot: Pilot
    size: int
    shapes: list[Distribution] = field(default_factory=list)
    z: list[Array] = field(default_factory=list)
    found: list[list[Evaluation]] = field(default_factory=list)  # for each fit, and each quantity
    log_parts: Array = field(init=False)  # a row for each fit, at all the draws

    def add(self, fitted: Fitted) -> None:
        latent = self.pilot.latent
        z = as_rows(fitted.shape.sample(min(self.size, max(latent.left, 1)), self.pilot.rng))
        log_f, points = latent.evaluate(z, with_quantity=False).log_f, latent.transform.place(z)
        self.found.append([_read(each, points, log_f) for each in self.pilot.problem.estimands])
        self.shapes.append(fitted.shape)
        self.z.append(z)
        self.log_parts = np.array(
            [each.logpdf(as_points(np.vstack(self.z))) for each in self.shapes]
        )

    def log_ideal(self, index: int) -> Array:
        """Each draw's weight under the ideal proposal of that quantity."""
        estimand = self.pilot.problem.estimands[index]
        log_f, values, log_size, _ = Evaluation.join(*(each[index] for each in self.found))
        log_masses = log_f - log_sum(self.log_parts, axis=0) - np.log(self.size)
        if not (log_masses > -np.inf).any():
            return log_masses
        summary = estimand.summarize_sum(values, log_masses)
        return log_masses + estimand.log_influence(values, log_size, summary)

    def ess(self, index: int) -> float:
        """Draws at which the quantity is zero do not count: a ratio gives them weight too."""
        values = Evaluation.join(*(each[index] for each in self.found))[1]
        return ess(np.where(values != 0, self.log_ideal(index), -np.inf))

    def shares(self) -> Array:
        ideals = (self.log_ideal(index) for index in range(len(self.pilot.problem.rows)))
        squares = [2 * (logs - log_sum(logs)) for logs in ideals if np.isfinite(logs).any()]
        even = np.full(len(self.shapes), 1 / len(self.shapes))
        if not squares:
            return even
        log_squares = log_sum(np.array(squares), axis=0) + log_sum(self.log_parts, axis=0)
        best = least_variance_shares(self.log_parts, log_squares, even / 100)
        return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * np.nan_to_num(best / best.sum())


def _read(estimand: Estimand, points: Array, log_f: Array) -> Evaluation:
    """A model answers every quantity from the same calls."""
    found, is_alive = np.array(Evaluation.blank(len(points))), log_f > -np.inf
    if is_alive.any():
        found[1:, is_alive] = estimand.quantity.read(points[is_alive])
    found[0] = np.where(found[3] > 0, -np.inf, log_f) if estimand.quantity.condition else log_f
    return Evaluation(*found).without_nan()
