"""A proposal for a posterior.

1. Get a rough fit: from a chain if there is one, or else by tempering from the prior if there is one.
2. Climb from scattered starts, and from the images of each peak, to what the rough fit lacks.
3. Refine it by rounds of draws. If the search was still finding peaks, search and refine once more.
"""

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.candidates import better_normals, maps
from samplers.adaptive.families.defensive import widened
from samplers.adaptive.families.fitted import Fitted
from samplers.adaptive.families.gaussian_mixture import NormalMixture, thinned
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.modes.multistart import PeakSearch
from samplers.adaptive.peaks import Landscape, unit_normal
from samplers.adaptive.refit import PEAKS, Refining
from samplers.adaptive.tempering import temper
from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_points, as_rows, relative
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_POSTERIOR_DIM
from samplers.core.result import Remark, Severity, remark
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density
from samplers.distributions.mixture import Mixture
from samplers.distributions.proposal import Proposal
from samplers.estimands.base import Estimand
from samplers.tuning.budget import unsettled

_TEMPERED_DIM = 100  # past this a round large enough costs more than the peak and its curvature
_TEMPERING_SHARE, _TEMPERING_ROUNDS = 0.4, 12  # of the pilot; and the rounds that it should pay for
_LEAST_ROUNDS = 4  # with fewer, climbs get further
_SEARCH_SHARE, _REFINING_ROUNDS = 0.55, 9  # of what is then left
# The effective share of its last round, with which a tempered fit stands for the mass.
_FAITHFUL = 0.15
_CHAIN_SPLITS, _CHAIN_TESTS = 4, 24
_FAR_OUT = 4.5  # a score
_STRAY = 1e-3  # the weight of a start that owes nothing to the peaks


def fit_posterior(
    density: Density,
    estimand: Estimand,
    latent: LatentProblem,
    chain: Array | None,
    n: int,
    rng: Generator,
) -> Proposal | None:
    """None if no mass was found. `chain` has rows of draws that were made elsewhere."""
    land, pilot = landscape_of(density, latent), latent.left
    chart, likely, fixed = (
        _rough(land, density, rng) if chain is None else _of_a_chain(land, chain, rng)
    )
    history: list[tuple[int, float]] = []
    for is_last in (False, True):
        search = PeakSearch(land, chart, rng, spared=int((1 - _SEARCH_SHARE) * land.left))
        search.run(likely, thrifty=search.left // 2)
        if is_last and not search.found:
            break
        if not chart.normals:
            return None
        normals = _normals_on(chart, land.transform)
        part = land.within(land.left * 2 // 3) if search.is_still_finding and not is_last else land
        fixed |= {"start": normals} | _for_light_peaks(normals, land.transform)
        refining = Refining(part, estimand, normals, fixed, rng, history)
        shape = refining.run(_round_size(part, _REFINING_ROUNDS), n)
        if not search.is_still_finding or refining.log_total == -np.inf:
            break
        chart, fixed = KnownModes(refining.normals, refining.log_total), {"earlier": shape}
    fitted = Fitted(land.transform, shape, history)
    remarks = _at_the_end_of_the_prior(density, land.transform, refining.normals)
    remarks += unsettled(latent.evaluations, refining.effective_draws) or _unfinished(
        search, is_last
    )
    return Proposal(fitted, {"pilot": pilot, "fit": str(fitted)}, remarks)


def landscape_of(density: Density, latent: LatentProblem) -> Landscape:
    if (transform := Transform.around(density)).dim > MAX_POSTERIOR_DIM:
        raise Refusal(
            f"A proposal can be fitted to a posterior in at most {MAX_POSTERIOR_DIM} dimensions, and the "
            f"target has dim {transform.dim:,}. Give the proposal's settings."
        )
    return Landscape(transform, latent)


def _rough(
    land: Landscape, density: Density, rng: Generator
) -> tuple[KnownModes, Array, dict[str, Mixture]]:
    """What is known without a climb; rows to start climbs from; and fits that are to compete as they are."""
    likely = np.empty((0, land.transform.dim)) if density.prior else land.place(density.landmarks())
    part = land.within(int(_TEMPERING_SHARE * land.left))
    size = _round_size(part, _TEMPERING_ROUNDS)
    is_worth_trying = land.transform.dim <= _TEMPERED_DIM and part.left >= _LEAST_ROUNDS * size
    if not (land.transform.standard and is_worth_trying and (found := temper(part, size, rng))):
        return KnownModes(), likely, {}
    likely = np.vstack([likely, found.draws])
    if found.power == 1 and found.efficiency > _FAITHFUL:
        return KnownModes(found.fit, found.log_total), likely, {"tempered": found.fit}
    return KnownModes(), likely, {"tempered": found.fit}


def _of_a_chain(
    land: Landscape, chain: Array, rng: Generator
) -> tuple[KnownModes, Array, dict[str, Mixture]]:
    """As `_rough`. The chain's draws shape the fit, and a few calls give it its height."""
    dim, points = land.transform.dim, as_points(chain)
    z = land.transform.scores(points[land.transform.support.contains(points)])
    z = z[np.isfinite(z).all(axis=1)]
    if len(z) < len(chain) / 2:
        raise Refusal(
            f"proposal.file: {len(chain) - len(z):,} of its {len(chain):,} draws lie outside the target's "
            "support. Give draws of this model's own parameters, in their own units."
        )
    if len(np.unique(z, axis=0)) < dim + 2 or not z.std(axis=0).all():
        raise Refusal(
            f"proposal.file has too few distinct draws to show the spread of {dim} parameters. Run the "
            "chain longer, or leave it out."
        )
    z, log_weights = thinned(z, np.zeros(len(z)), rng)
    spread = np.atleast_2d(np.corrcoef(z.T)) + (1e-9 + (len(z) < 2 * dim)) * np.eye(dim)
    normals = NormalMixture(
        [Affine(z.mean(axis=0), z.std(axis=0)[:, None] * np.linalg.cholesky(spread))], np.ones(1)
    )
    for _ in range(_CHAIN_SPLITS):
        normals = better_normals(normals, z, log_weights, rng)
    tests = z[rng.choice(len(z), min(_CHAIN_TESTS, land.left // 4))]
    log_total = np.median(land.read(tests, with_quantity=False).log_f - normals.logpdf(tests))
    if not np.isfinite(log_total):
        raise Refusal(
            "The target has no density at the draws in proposal.file. Give draws of this model's own "
            "parameters, or leave the file out."
        )
    fixed = {
        f"the chain's {name}": each
        for name, each in maps(normals, land.transform, z, log_weights).items()
    }
    return KnownModes(normals, float(log_total)), np.empty((0, dim)), fixed


def _normals_on(chart: KnownModes, transform: Transform) -> NormalMixture:
    """The highest point of a funnel is far from its mass, so a normal on the origin starts too."""
    shapes, log_masses = chart.normals, [each.log_mass for each in chart.parts]
    if not (chart.fit or transform.standard):
        shapes, log_masses = (
            [*shapes, unit_normal(transform.dim)],
            [*log_masses, chart.log_total + np.log(_STRAY)],
        )
    return NormalMixture(shapes, np.maximum(relative(np.array(log_masses)), 1e-8))


def _for_light_peaks(normals: NormalMixture, transform: Transform) -> dict[str, Mixture]:
    """A later fit may pass over a peak that few draws reach, so each keeps some draws of its own."""
    parts = [*normals.components, *(widened(each, transform) for each in normals.components)]
    return {PEAKS: Mixture(parts, np.tile(normals.weights**0.25, 2))} if len(parts) > 2 else {}


def _round_size(land: Landscape, rounds: int) -> int:
    dim = land.transform.dim
    return max(min(land.left // rounds, 1000 + 40 * dim), min(60 + 12 * dim, land.left), 1)


def _at_the_end_of_the_prior(
    density: Density, transform: Transform, normals: NormalMixture
) -> tuple[Remark, ...]:
    """Far enough out, a prior's quantiles stop moving, and so hide what lies beyond."""
    z = normals.components[int(normals.weights.argmax())].mean
    if not (density.prior and len(far := np.flatnonzero(np.abs(z) > _FAR_OUT))):
        return ()
    pushes, columns = np.eye(len(z))[far] * np.sign(z), transform.scored_columns[far]
    near, beyond = (
        as_rows(transform.place(z + by * pushes))[range(len(far)), columns] for by in (1, 30)
    )
    edges = np.array([transform.support.low, transform.support.high])[:, columns]
    is_stuck = (near == beyond) & ~np.isclose(near, edges, rtol=1e-9, atol=1e-12).any(axis=0)
    if not is_stuck.any():
        return ()
    name = density.columns[columns[is_stuck.argmax()]]
    message = (
        f"The data pull {name} farther into its prior's tail than can be computed. The prior and the "
        "data conflict: check their units, or widen the prior."
    )
    return (remark(Severity.unreliable, "tuning_failed", message),)


def _unfinished(search: PeakSearch, is_last: bool) -> tuple[Remark, ...]:
    if not (search.is_still_finding or (is_last and not search.climbs)):
        return ()
    message = (
        "The fit was still finding new peaks when it stopped, so more may remain. Raise budget or "
        "proposal.pilot; if the peaks are labelings of one, put the labels in order."
    )
    return (remark(Severity.doubtful, "tuning_failed", message),)
