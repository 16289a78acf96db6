"""Finds the mass in many dimensions: climbs to the peaks, then adapts a mixture by rounds of draws.

Every round's draws are weighted as if they came from all the rounds together (Cornuet, Marin, Mira
and Robert's adaptive multiple importance sampling), so that none is wasted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from samplers.basics.arrays import Array, as_rows, effective_size, log_sum
from samplers.basics.errors import Refusal
from samplers.basics.limits import MAX_SEARCH_DIM
from samplers.distributions.affine import Affine
from samplers.distributions.base import Density
from samplers.distributions.families import Cauchy
from samplers.distributions.mixture import Mixture
from samplers.estimands.base import Estimand
from samplers.space.events import find_design_points
from samplers.space.frame import Frame
from samplers.space.normal_mixture import (
    NormalMixture,
    em_step,
    split_if_better,
    thinned,
    without_twins,
)
from samplers.space.peaks import Landscape, Peak, find_peaks, unit_normal
from samplers.space.probe import Probe, Reading

_CLIMBING_SHARE = 0.45  # of the budget
_ROUNDS = 8
_SHARES = (0.0, 0.1, 0.3, 0.6, 0.9)
_LEAST_HITS = 10  # with fewer, an event is widened to its nearest misses for the next round


@dataclass
class Pool:
    """All the draws so far. `log_density` is that of their number, so its inverse is a volume."""

    z: Array
    reading: Reading
    log_density: Array
    log_f_unanswered: Array  # where a call failed, the log density (NaN if that failed); else -inf
    rounds: list[tuple[int, Mixture]] = field(default_factory=list)

    @classmethod
    def empty(cls, dim: int) -> "Pool":
        return cls(np.empty((0, dim)), Reading(*np.empty((4, 0))), np.empty(0), np.empty(0))

    def add(self, source: Mixture, z: Array, reading: Reading) -> None:
        self.rounds.append((len(z), source))
        old = np.logaddexp(self.log_density, source.logpdf(self.z) + math.log(len(z)))
        new = log_sum(np.array([each.logpdf(z) + math.log(n) for n, each in self.rounds]), axis=0)
        self.z, self.log_density = np.vstack([self.z, z]), np.append(old, new)
        self.reading = Reading.join(self.reading, reading.without_nan())
        unanswered = np.where(reading.failed, reading.log_f, -np.inf)
        self.log_f_unanswered = np.append(self.log_f_unanswered, unanswered)

    @property
    def log_masses(self) -> Array:
        return self.reading.log_f - self.log_density


@dataclass(frozen=True)
class Exploration:
    frame: Frame
    pool: Pool
    mixture: NormalMixture
    log_ideal: Array  # the weight of each pooled point under the best proposal there could be
    history: list[
        tuple[int, float]
    ]  # evaluations so far, and that round's share of effective draws

    @property
    def effective_draws(self) -> float:
        return effective_size(np.nan_to_num(np.exp(self.log_ideal - self.log_ideal.max())))


def explore(
    density: Density,
    estimand: Estimand | None,
    probe: Probe,
    budget: int,
    rng: Generator,
    landmarks: Array | None = None,
    split: bool = False,
    design_points: Sequence[Peak] | None = None,
) -> Exploration:
    """Find where `estimand` has its mass, or the density if that is None, in `budget` evaluations.

    `design_points` are those of its event, if they are known already.
    """
    frame = _frame_for(density)
    land, spent = Landscape(frame, probe), probe.evaluations
    marks = [density.landmarks(), *([] if landmarks is None else [landmarks])]
    marks += [estimand.quantity.landmarks()] if estimand else []
    climbing = int(budget * _CLIMBING_SHARE)
    mixture = _seed(
        land, density, estimand, land.place(np.vstack(marks)), climbing, rng, design_points
    )
    land = land.within(budget - (probe.evaluations - spent))
    rounds = min(max(land.left // (50 + 15 * frame.dim), 2), _ROUNDS)
    size, pool, history = max(land.left // rounds, 1), Pool.empty(frame.dim), []
    # Many small components can fit the pool and miss a diffuse whole, such as the outside of a
    # sphere. So one normal fitted to everything competes with them, on draws that neither has seen.
    whole, share = None, 0.3
    for done in range(rounds):
        source = _cautious(_blend(mixture, whole, max(share, 0.1)), land.frame)
        z = as_rows(source.sample(size, rng))
        pool.add(source, z, land.read_as_is(z, with_quantity=estimand is not None))
        log_ideal = _log_ideal(estimand, pool)
        own = (log_ideal + pool.log_density)[-size:] - source.logpdf(z)
        own = np.nan_to_num(np.exp(own - own.max()))
        history.append((probe.evaluations, effective_size(own) / size))
        if whole and own.any():
            share = _best_share(whole.logpdf(z) - mixture.logpdf(z), own)
        has_hits = np.isfinite(log_ideal).sum() >= _LEAST_HITS
        goal = log_ideal if has_hits or estimand is None else _near_misses(estimand, pool, size)
        if np.isfinite(goal).any():
            points, log_weights = thinned(pool.z, goal, rng)
            if split and done >= rounds // 2:
                mixture = split_if_better(mixture, points, log_weights, rng)
            else:
                mixture = without_twins(mixture)
            for _ in range(2):
                mixture = em_step(mixture, points, log_weights)
            if land.frame.standard:
                start = NormalMixture([unit_normal(frame.dim)], np.ones(1))
                whole = em_step(start, points, log_weights).components[0]
    return Exploration(land.frame, pool, _blend(mixture, whole, share), log_ideal, history)


def first_guess(
    density: Density, estimand: Estimand | None, probe: Probe, rng: Generator
) -> tuple[Frame, NormalMixture]:
    """Where `explore` would start: a normal curve on each peak, the integrand's heaviest first."""
    land = Landscape(_frame_for(density), probe)
    marks = np.vstack([density.landmarks(), *([estimand.quantity.landmarks()] if estimand else [])])
    return land.frame, _seed(land, density, estimand, land.place(marks), probe.left, rng, None)


def _frame_for(density: Density) -> Frame:
    if (frame := Frame.around(density)).dim > MAX_SEARCH_DIM:
        raise Refusal(
            f"This search works in at most {MAX_SEARCH_DIM} dimensions, and the target has dim "
            f"{frame.dim}. Give the proposal's settings, and use a weighted method."
        )
    return frame


def _blend(mixture: NormalMixture, whole: Affine | None, share: float) -> NormalMixture:
    if whole is None or share == 0:
        return mixture
    weights = np.append(mixture.weights * (1 - share), share)
    return NormalMixture([*mixture.components, whole], weights)


def _best_share(log_ratios: Array, weights: Array) -> float:
    """The share of one density, in a blend with another, under which weighted draws are likeliest."""
    ratios = np.exp(log_ratios.clip(-100, 100))
    return max(
        _SHARES,
        key=lambda share: weights @ np.log1p(share * (ratios - 1)) - 0.02 * share * weights.sum(),
    )


def widened(component: Affine, frame: Frame) -> Affine:
    """A wider copy, though in many dimensions only a little: its draws must still overlap."""
    return Affine(component.mean, component.factor * (1 + min(1.0, 1.5 / math.sqrt(frame.dim))))


def guard(mixture: NormalMixture, frame: Frame) -> Affine:
    """A component whose tails are heavier than the target's, to keep the weights' variance finite."""
    if frame.standard:
        return widened(unit_normal(frame.dim), frame)
    means = np.array([each.mean for each in mixture.components])
    center = mixture.weights @ means
    # A square root of the whole mixture's covariance, without squaring its condition number.
    parts = [np.column_stack([each.factor, each.mean - center]) for each in mixture.components]
    stacked = np.hstack(
        [part * math.sqrt(w) for part, w in zip(parts, mixture.weights, strict=True)]
    )
    return Affine(center, np.linalg.qr(stacked.T).R.T, Cauchy())


def _seed(
    land: Landscape,
    density: Density,
    estimand: Estimand | None,
    landmarks: Array,
    budget: int,
    rng: Generator,
    design_points: Sequence[Peak] | None,
) -> NormalMixture:
    """A normal curve on each peak of the density, and on each of the integrand."""
    unit = unit_normal(land.frame.dim)
    home = unit if land.frame.standard else None
    has_quantity = (
        estimand is not None and estimand.degree > 0 and not estimand.quantity.is_constant
    )
    own: list[Peak] = []
    if home and density.distribution():
        own = [Peak(home, 0.0)]
    elif not density.is_flat:
        budget //= 1 + has_quantity
        own = find_peaks(
            land, lambda land, z: land.read(z, False).log_f, home, landmarks, budget, rng
        )
        home = own[0].shape if own else home
    peaks = list(design_points or ())
    if estimand and has_quantity and design_points is None:

        def height(land: Landscape, z: Array) -> Array:
            found = land.read(z)
            return found.log_f + estimand.degree * found.log_size

        if estimand.quantity.event or not np.isnan(land.read((home or unit).mean[None]).margin[0]):
            peaks = find_design_points(land, home or unit, budget, rng)
        else:
            peaks = find_peaks(land, height, home, landmarks, budget, rng)
    groups = [peaks, own if not peaks or estimand is None or estimand.ratio else []]
    shapes = [peak.shape for group in groups for peak in group]
    weights = [math.exp(peak.log_mass - group[0].log_mass) for group in groups for peak in group]
    return NormalMixture(shapes or [unit], np.array(weights or [1.0]))


def _cautious(mixture: NormalMixture, frame: Frame) -> Mixture:
    """What a round draws from: light components get draws too, and so does the country around."""
    weights = 0.7 * mixture.weights + 0.3 / len(mixture.weights)
    components = [*mixture.components, *(widened(each, frame) for each in mixture.components)]
    return Mixture(
        [*components, guard(mixture, frame)],
        np.concatenate([0.7 * weights, 0.25 * weights, [0.05]]),
    )


def _log_ideal(estimand: Estimand | None, pool: Pool) -> Array:
    """Weights for `|influence| f`. A ratio must also cover `f`, where its influence is zero."""
    log_masses, (_, values, log_size, _) = pool.log_masses, pool.reading
    if estimand is None or log_masses.max() == -np.inf:
        return log_masses
    logs = estimand.log_influence(values, log_size, estimand.summarize_sum(values, log_masses))
    if estimand.ratio:
        typical = log_sum(log_masses + logs) - log_sum(log_masses)
        logs = (
            np.logaddexp(2 * logs, 2 * typical - 1) / 2
            if typical > -np.inf
            else np.zeros(len(logs))
        )
    return log_masses + logs


def _near_misses(estimand: Estimand, pool: Pool, size: int) -> Array:
    """The cross-entropy method's step: the event is widened until a tenth of a round is in it."""
    margin = estimand.margin(pool.reading.values, pool.reading.margin)
    margin = np.where(pool.reading.log_f > -np.inf, margin, np.nan)
    level = np.sort(margin)[min(max(size // 10, _LEAST_HITS), len(margin) - 1)]
    hit = margin <= level if level < np.inf else pool.reading.log_size > -np.inf
    return np.where(hit, pool.log_masses, -np.inf)
