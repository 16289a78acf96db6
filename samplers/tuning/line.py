"""Proposals that need no search: for a discrete target of one variable, and a target as its own envelope."""

import numpy as np

from samplers.adaptive.samples.line import quadrature_rule
from samplers.core.errors import Unsuited
from samplers.core.weights import relative
from samplers.distributions.base import Distribution
from samplers.distributions.mixture import mix
from samplers.distributions.proposal import Proposal
from samplers.distributions.table import Table
from samplers.tuning.pilot import Pilot

_OWN_SHARE = 0.2  # of the draws stay with the target, for values that could not be listed


def fit_table(pilot: Pilot) -> Proposal:
    """The target itself, with most of its weight moved onto the ideal where its values can be listed."""
    density, estimand = pilot.problem.density, pilot.problem.estimand
    own = density.distribution() or density.prior
    assert own is not None
    if own.kinds == ("discrete",) and pilot.latent.affords(4):
        listed = quadrature_rule(pilot.latent, [])
        logs = listed.log_masses + listed.log_influence(estimand, listed.summary(estimand))
        if np.isfinite(logs).any():
            ideal = Table(listed.points, relative(logs))
            return Proposal(
                mix([ideal, own], np.array([1 - _OWN_SHARE, _OWN_SHARE])), {"fit": "a table"}
            )
    return _itself(own)


def own_envelope(pilot: Pilot) -> Proposal:
    if (own := pilot.problem.density.distribution()) is None:
        raise Unsuited(
            "No envelope can be fitted to a posterior with discrete parameters or shares. Use "
            "method=self_normalized, or method=resampling for draws without weights."
        )
    return _itself(own)


def _itself(distribution: Distribution) -> Proposal:
    return Proposal(distribution, {"fit": "the target itself"})
