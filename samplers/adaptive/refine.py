"""Refines a rough fit to a posterior: the refitting move with patches, and the rule that stops it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from samplers.adaptive.amis import Amis
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.loop import HEALTHY, Adapted
from samplers.adaptive.modes.known import Mode
from samplers.adaptive.modes.patches import find_patches
from samplers.adaptive.refit import Refit
from samplers.core.arrays import Array, log_sum
from samplers.core.weights import ess, relative
from samplers.distributions.mixture import Mixture, blend

_MOST_PATCHES = 40
_NOTABLE = math.log(3e-4)  # the share of the mass in a patch that calls for another round
_NEARLY_EXACT = 0.015  # a divergence
_PROGRESS = 0.88  # the factor by which two rounds must lower the divergence
# Above this divergence, and with so many rounds left, four rounds are allowed for that.
_POOR, _PLENTY = 0.15, 12
# At this efficiency, refining is worth so many times the run's own calls, or half of the rough fit's.
_GOOD, _WORTH = 0.3, 1.5


@dataclass(kw_only=True)
class Refine(Refit):
    """After each healthy round, patches join the anchors where that round's proposal was thin."""

    latent: LatentProblem
    n: int  # the draws of the run that the fit is for

    patches: list[Mode] = field(default_factory=list, init=False)
    _was_patched: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        self._first_anchors, self._spent_before = self.cover.anchors, self.latent.budget.spent

    def update(self, sample: Amis, log_weights: Array) -> None:
        is_healthy = ess(sample.of_the_last_round(log_weights)) > HEALTHY * sample.last_size
        self._was_patched = is_healthy and len(self.patches) < _MOST_PATCHES and self._patch(sample)
        super().update(sample, log_weights)

    def has_converged(self, found: Adapted) -> bool:
        """Whether another round would gain little."""
        size, spent = found.sample.last_size, self.latent.budget.spent - self._spent_before
        if (
            found.rounds[-1].efficiency > _GOOD
            and spent > max(_WORTH * self.n, self._spent_before / 2) + 2 * size
        ):
            return True
        if self._was_patched or not self.divergences:
            return False
        best = min(self.divergences)
        last = 4 if best > _POOR and self.latent.affords(_PLENTY * size) else 2
        earlier, recent = self.divergences[:-last], self.divergences[-last:]
        has_stalled = len(earlier) >= 2 and _PROGRESS * min(earlier) < min(recent) < math.inf
        return has_stalled or recent[-1] < _NEARLY_EXACT

    def _patch(self, sample: Amis) -> bool:
        """Says whether a new patch holds a notable share of the mass."""
        count, source = sample.rounds[-1]
        log_weights = sample.of_the_last_round(sample.log_masses) + math.log(count)
        log_total, part = (
            log_sum(sample.log_masses),
            self.latent.stage("patches").within(count // 2),
        )
        if not (
            found := find_patches(
                part, source, self.normals, sample.z[-count:], log_weights, log_total
            )
        ):
            return False
        self.patches += found
        weights = relative(np.array([each.log_mass for each in self.patches]) / 2)
        anchors = Mixture([each.normal for each in self.patches], weights)
        if self._first_anchors:
            anchors = blend([(anchors, 0.75), (self._first_anchors, 0.25)])
        self.cover = replace(self.cover, anchors=anchors)
        return max(each.log_mass for each in found) > log_total + _NOTABLE
