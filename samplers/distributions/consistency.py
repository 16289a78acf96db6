"""Checks that a user's `sample` draws from their `logpdf`. If not, no weight is right, and none shows it."""

import numpy as np
from scipy import special

from samplers.core.arrays import as_rows
from samplers.core.errors import Refusal
from samplers.distributions.affine import Affine
from samplers.distributions.given import Custom
from samplers.model.evaluator import SPARING
from samplers.numerics.mass_search import find_mass

_NUMBERS = 200_000  # drawn for the test
_SIGMAS = 6.0  # a true proposal fails once in 1e8 times


def check_consistent(proposal: Custom) -> None:
    size, rng = max(_NUMBERS // proposal.dim, 100), np.random.default_rng(1)
    if any(proposal.flaws()):  # its draws are no fair test, and the verdict will say why
        return
    if proposal.dim == 1:
        mass = find_mass(proposal.logpdf, proposal.scan_plan(effort=SPARING))
        if abs(mass.log_total()) > 1e-4 + mass.errors[0]:
            raise Refusal(
                f"{proposal.label}.logpdf integrates to {np.exp(mass.log_total()):.6g}, not 1. "
                "A proposal's density must include its normalizing constant."
            )
    # For any other density r, the integral of r g / (r + g) is a bounded mean under each of the two.
    draws = proposal.sample(size, rng)
    low, middle, high = np.quantile(as_rows(proposal.sample(size, rng)), [0.16, 0.5, 0.84], axis=0)
    spread, change = (high - low) / 2 + 1e-300, 1 + 1 / np.sqrt(proposal.dim)
    for shift, scale in ((0, 1 / change), (0, 1), (0, change), (change - 1, 1)):
        other = Affine(middle + shift * spread, np.diag(scale * spread))
        theirs = other.sample(size, rng)
        under_g = special.expit(other.logpdf(draws) - proposal.logpdf(draws))
        under_r = np.nan_to_num(special.expit(proposal.logpdf(theirs) - other.logpdf(theirs)))
        error = np.sqrt((under_g.var() + under_r.var()) / size) + 3 / size
        if abs(under_g.mean() - under_r.mean()) > _SIGMAS * error:
            raise Refusal(
                f"{proposal.label}.sample does not draw from its logpdf. Check that the two have "
                "the same parameters, and that logpdf includes its normalizing constant."
            )
