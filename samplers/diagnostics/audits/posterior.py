"""Has a posterior a peak or a tail that its fit lacks?

The audit climbs from starts of its own, and from the images of the fit's peaks. A climb stops where the fit
proves to have the density right. Then draws wider than the run's weigh what the fit leaves out.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.amis import Amis
from samplers.adaptive.explore import Exploration
from samplers.adaptive.families.defensive import widened, wider
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import NormalMixture
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.modes.multistart import STEPS_OF_A_CLIMB, PeakSearch
from samplers.adaptive.modes.patches import Patching
from samplers.adaptive.peaks import Landscape, unit_normal
from samplers.adaptive.samples.weighted import share_for_rays, survey_of
from samplers.adaptive.scope import is_posterior
from samplers.adaptive.transform import Transform
from samplers.core.arrays import as_rows, log_sum
from samplers.diagnostics.report import Account, AuditReport
from samplers.distributions.affine import Affine
from samplers.distributions.base import Distribution
from samplers.distributions.mixture import Mixture
from samplers.methods.reduction.state import Reduction
from samplers.methods.task import Task

_LEAST_CLIMBS, _ENOUGH_CLIMBS = 4, 40
_LEAST_DRAWS, _MOST_DRAWS, _DRAWS_SHARE = 100, 20_000, 0.3
_HEAVIEST = 8  # of the draws, from which climbs look for places that the fit covers too thinly
_BROADEST, _MOST_RUNGS = 30, 20  # widths of a peak where there is no prior, and copies of it
_FAR = 2.5  # times as wide as the fit, are the draws that look for more of an event
_LOOKED_FOR = (
    "other peaks",
    "other labelings",
    "tails that the draws did not reach",
    "failed calls",
)


def least_for_climbing(dim: int) -> int:
    """Twice the fewest climbs, since some are long, and the draws."""
    return 2 * _LEAST_CLIMBS * STEPS_OF_A_CLIMB * (dim + 2) + 2 * _LEAST_DRAWS


def claim_of(task: Task) -> Mixture | None:
    """The fit, if the target is a posterior and was fitted in the coordinates that the audit uses."""
    fit = task.proposal and task.drawn
    if not (isinstance(fit, Fitted) and isinstance(fit.shape, Mixture)):
        return None
    is_alike = (
        is_posterior(task.density, task.estimand)
        and fit.transform.data() == Transform.around(task.density).data()
    )
    return fit.shape if is_alike and KnownModes(fit.shape, 0.0).normals else None


def by_climbs(
    task: Task, claim: Mixture, reduction: Reduction, latent: LatentProblem, rng: Generator
) -> AuditReport:
    density, whole = task.density, latent.left
    land, for_rays = (
        Landscape(Transform.around(density), latent),
        share_for_rays(density, whole // 2, task.estimand),
    )
    log_weights = reduction.kept.log_weights
    assert log_weights is not None
    chart = KnownModes(claim, max(float(log_sum(log_weights)), -1e300) - math.log(len(log_weights)))
    fitted, for_draws = chart.normals, max(int(_DRAWS_SHARE * whole), min(_LEAST_DRAWS, whole // 2))
    for_patches = min(whole // 4, max(whole - least_for_climbing(land.transform.dim), 0))
    for_climbs = whole - for_rays - for_patches - for_draws // 2
    search = PeakSearch(land.within(for_climbs), chart, rng, for_draws // 2)
    search.run(np.empty((0, land.transform.dim)), _ENOUGH_CLIMBS)

    normals = NormalMixture(fitted, np.ones(len(fitted)))
    patching = Patching(land.within(for_patches), claim, normals, chart.log_fitted)
    heaviest = np.argsort(-log_weights)[:_HEAVIEST]
    scores = land.transform.scores(reduction.kept.points[heaviest])
    chart.peaks += patching.from_draws(scores, log_weights[heaviest])

    source, pool = _wider(task, claim, fitted, chart, land.transform), Amis(land.transform.dim)
    z = as_rows(source.sample(min(land.left - for_rays, _MOST_DRAWS), rng))
    pool.add(source, z, land.read_as_is(z))
    found = Exploration(land.transform, pool, normals, pool.log_ideal(task.estimand), [])
    sample = survey_of(found, density, latent, for_rays, rng)
    is_claimed = density.normalized and density.log_mass is None
    own = replace(sample, tails=None) if is_claimed else None
    if search.climbs < _LEAST_CLIMBS or len(z) < _LEAST_DRAWS // 2:
        summary = f"{search.climbs} climbs and {len(z):,} draws: too few to bound what could hide."
        needed = max(2 * whole, least_for_climbing(land.transform.dim))
        return AuditReport(Account(summary, _LOOKED_FOR), sample, own, needed=needed)
    # A basin that holds this share of the starts would escape them all once in 20 runs.
    share = 1 - 0.05 ** (1 / search.climbs)
    summary = (
        f"{search.climbs} climbs from starts of its own, and {len(z):,} wide draws, looked for mass that the "
        f"fit lacks. A peak that under {share:.0%} of such starts lead to could still hide, however heavy."
    )
    return AuditReport(Account(summary, _LOOKED_FOR), sample, own)


def _wider(
    task: Task, claim: Mixture, fitted: list[Affine], chart: KnownModes, transform: Transform
) -> Mixture:
    """The claim, wider copies of its normals, the peaks that it lacks, and the prior."""
    new = [each.shape for each in chart.peaks if chart.is_worth_keeping(each.log_mass)]
    groups: list[tuple[Sequence[Distribution], float]] = [
        ([Mixture(claim.components, np.sqrt(claim.weights))], 0.6),  # its defenses get more
        ([widened(each, transform) for each in fitted], 0.6),
        ([*new, *(widened(each, transform) for each in new)], 0.6),
        (
            [Affine(each.mean, _FAR * each.factor) for each in fitted]
            if task.estimand.quantity.event
            else [],
            0.3,
        ),
        ([unit_normal(transform.dim)] if transform.standard else [], 0.1),
        (_ladder(fitted[0], transform), 0.4),
    ]
    weights = [share / len(parts) for parts, share in groups for _ in parts]
    return Mixture([each for parts, _ in groups for each in parts], np.array(weights))


def _ladder(peak: Affine, transform: Transform) -> list[Affine]:
    """Ever wider copies, up to the prior's width: a broad base has no peak of its own to climb."""
    step = wider(transform.dim)
    log_room = -peak.log_volume / transform.dim if transform.standard else math.log(_BROADEST)
    rungs = min(int(log_room / math.log(step)), _MOST_RUNGS)
    return [Affine(peak.mean, peak.factor * step**k) for k in range(2, rungs + 1)]
