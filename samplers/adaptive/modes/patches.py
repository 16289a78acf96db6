"""Places where a proposal is too thin, such as the far end of a ridge, and a normal to cover each.

From the heaviest draws, climbs go up `f / g^0.8`: toward large weights, where there is still mass.
"""

from dataclasses import dataclass

import numpy as np

from samplers.adaptive.families.gaussian_mixture import NormalMixture
from samplers.adaptive.modes.laplace import heights_in, log_breadth
from samplers.adaptive.peaks import Landscape, Mode
from samplers.core.arrays import Array, as_points
from samplers.distributions.affine import Affine
from samplers.distributions.base import Distribution
from samplers.numerics.bfgs import climb, spread_at

_POWER, _STEPS, _MOST_STARTS = 0.8, 16, 8
# Logs of a weight over the mean weight: one that is worth a climb, and one that is worth a patch.
_HEAVY, _TOO_HEAVY = 1.0, 3.5
_SLIGHT = -11.5  # the log of a share of the mass that is not
_WIDEST = 3.0  # of a patch, in widths of the normal that it starts from


@dataclass(frozen=True)
class Patching:
    """`proposal` is for a density whose mass is `exp(log_total)`. `normals` give local units."""

    land: Landscape
    proposal: Distribution
    normals: NormalMixture
    log_total: float

    def from_draws(self, z: Array, log_weights: Array) -> list[Mode]:
        dim, found = self.normals.dim, list[Mode]()
        for k in np.argsort(-log_weights)[:_MOST_STARTS]:
            is_affordable = self.land.left > (_STEPS + dim + 8) * (dim + 3)
            if log_weights[k] < self.log_total + _HEAVY or not is_affordable:
                break
            view = self.normals.components[int(self.normals.log_parts(z[k, None]).argmax())]
            end = self._thinnest_near(view, z[k])
            top = self.land.read(end, with_quantity=False).log_f[0]
            is_thin = top - self.proposal.logpdf(as_points(end))[0] > self.log_total + _TOO_HEAVY
            if is_thin and all(np.linalg.norm(each.shape.standardize(end)) > 1 for each in found):
                seen = heights_in(self.land, Affine(end[0], view.factor))
                shape = Affine(end[0], view.factor @ spread_at(seen, np.zeros(dim), _WIDEST, True))
                found.append(Mode(shape, top + log_breadth(shape)))
        return [each for each in found if each.log_mass > self.log_total + _SLIGHT]

    def _thinnest_near(self, view: Affine, start: Array) -> Array:
        seen = heights_in(self.land, view)

        def heights(v: Array, which: Array) -> Array:
            logs = seen(v, which) - _POWER * self.proposal.logpdf(as_points(view.place(v)))
            return np.where(np.isfinite(logs), logs, -np.inf)

        starts = view.standardize(start[None])
        return view.place(climb(heights, starts, np.ones(starts.shape), _STEPS, 0.02)[0])
