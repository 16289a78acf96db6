"""A proposal for an event from few calls, or in many dimensions.

1. Find each part's design point, by the margin's slope and by scouts.
2. Keep only the directions in which those differ from the middle.
3. In rounds, call the model where a surrogate is least sure, and fit the surrogate again.
4. Fit a mixture of normals to the surrogate, which costs no calls.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from samplers.adaptive.families.defensive import at_least_unit
from samplers.adaptive.families.gaussian_mixture import (
    NormalMixture,
    em_step,
    split_if_better,
    thinned,
)
from samplers.adaptive.families.subspace import Subspace
from samplers.adaptive.peaks import unit_normal
from samplers.core.arrays import Array, as_rows, log_sum
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture, blend
from samplers.numerics.kriging import Kriging
from samplers.reliability.design_point import FailureMode, slopes_at
from samplers.reliability.emulator import Emulator, Frontier, Planes
from samplers.reliability.guided import Guide
from samplers.reliability.limit_state import LimitState
from samplers.reliability.search import find_parts

_WHOLE_SPACE = 16  # up to this many dimensions the surrogate sees them all
_SEARCH_SHARE = 0.7  # of the pilot, at most
_ROUNDS, _ROUND_STEP = 4, 8  # a round is a whole number of these, which workers share evenly
_MOST_LEARNED, _LEARNED_FOR_EACH = 360, 40  # calls; a process's time grows as their cube
_FREE_DRAWS = 2**12  # on which a surrogate is judged and the mixture fitted
_ROUND_GROUP, _CANDIDATES = 64, 2**17  # candidates for each call of a round, and for all the draws
# Of the candidates, from normals that owe the surrogate nothing.
_UNIT_SHARE, _WIDE_SHARE = 0.3, 0.1
_LIKELY = 0.003  # so likely an event may lie anywhere, and gets candidates from the target itself
_MANY_PARTS = 5  # so many are likely to be points on one curved boundary
_UNITS = 3.0  # a margin is taken as it is, up to this many times those of the first round
_BENT, _NEW_DIRECTION = 0.25, 0.1  # a misfit of the planes, and a share of a slope, that matter
_FLAWLESS = 24  # calls that the planes have all foretold, after which they win
# A doubt so small that the planes win, since they cannot go astray far from the calls.
_GOOD_ENOUGH = 0.08
_TO_CHOOSE_AXES, _CLOSE_CALL = 100, 0.1  # calls, and a difference in log likelihood for each
_PLAINER = 1.3  # the planes win unless the process leaves this many times less doubt


@dataclass(frozen=True)
class RareFit:
    parts: list[FailureMode]
    guide: Guide
    history: list[tuple[int, float]]  # evaluations, and the share of a round foretold rightly
    leads: Array


def fit_rare(limit: LimitState, n: int, rng: Generator) -> RareFit | None:
    """For a run of `n` draws. None if the event was not found."""
    whole = limit.left
    parts, scouts, margins, is_settled, leads = find_parts(
        limit.within(max(int(_SEARCH_SHARE * whole), min(whole, limit.dim + 60))), rng
    )
    if not parts:
        return None
    basis = _basis(limit, parts, rng)
    # A margin may be simple in the inputs themselves, or along the directions in which its slope varied.
    slopes = np.vstack([*(each.normals for each in parts), *limit.normals]) @ basis
    calls = _Calls(
        Planes(parts, basis),
        [np.eye(basis.shape[1]), np.linalg.svd(slopes.T)[0]],
        not is_settled or len(parts) >= _MANY_PARTS,
    )
    # With a smaller basis, what a scout has across it would pass for noise.
    if basis.shape[1] == limit.dim:
        calls.add(scouts @ basis, margins, is_test=False)
        trail, on_trail = map(np.array, zip(*limit.trail, strict=True))
        calls.add(trail @ basis, on_trail, is_test=False)
    points = [each.point @ basis for each in parts]
    shares = np.exp([each.log_mass - parts[0].log_mass for each in parts]) ** 0.5
    fitted = units = NormalMixture([Affine(point, np.eye(len(point))) for point in points], shares)
    log_unit = float(log_sum(np.array([each.log_mass for each in parts])))
    if calls.is_everywhere or log_unit > math.log(_LIKELY):
        spread = (
            math.hypot(1, parts[0].distance / math.sqrt(basis.shape[1]))
            if calls.is_everywhere
            else 1
        )
        middle = unit_normal(basis.shape[1], spread)
        fitted = units = NormalMixture([*units.components, middle], np.append(units.weights, 1))
    guide = Guide(
        _defended(basis, fitted, units), next(calls.surrogates(log_unit)), log_unit, _ROUND_GROUP
    )
    guide, history = _measured(guide, rng)[0], []
    learned = min(limit.left, _MOST_LEARNED, _LEARNED_FOR_EACH * (basis.shape[1] + 3) + whole // 4)
    for size in _round_sizes(learned):
        z = guide.draw(size, rng)[0]
        foretold = guide.at(z @ basis)[1] > 0.5
        calls.add(z @ basis, margins := limit(z), is_test=True)
        history.append((whole - limit.left, float(np.mean(foretold == (margins <= 0)))))
        guide, v, log_ideal = _best(guide, calls, rng)
        if guide.mass > 0:
            fitted = _refitted(fitted, v, log_ideal, rng)
            base, log_unit = _defended(basis, fitted, units), guide.log_unit + math.log(guide.mass)
            guide = replace(
                guide, base=base, log_unit=log_unit, mass=1.0, doubt=guide.doubt / guide.mass
            )
    group = 2 ** round(math.log2(min(max(_CANDIDATES / n, 2), 1024)))
    return RareFit(parts, replace(_measured(guide, rng)[0], group=group), history, leads)


def _best(guide: Guide, calls: "_Calls", rng: Generator) -> tuple[Guide, Array, Array]:
    """As `_measured`, with the surrogate that leaves the least doubt."""
    rivals, doubts = [], list[float]()
    for emulator in calls.surrogates(guide.log_unit):
        rivals.append(rival := _measured(replace(guide, emulator=emulator), rng))
        doubts.append(rival[0].doubt / max(rival[0].mass, 1e-300) * _PLAINER ** len(doubts))
        if doubts[0] < _GOOD_ENOUGH or calls.are_planes_flawless:
            break
    return rivals[int(np.argmin(doubts))]


class _Calls:
    """What the model has answered, in the coordinates of the basis, and the surrogates of it."""

    def __init__(self, planes: Planes, turns: list[Array], is_everywhere: bool) -> None:
        self.planes = planes
        self.is_everywhere = is_everywhere  # whether it goes on past the planes
        self.v, self.margins = np.empty((0, planes.basis.shape[1])), np.empty(0)
        self.is_test = np.empty(0, dtype=bool)  # whether it was drawn as the run's draws will be
        self.starts: list[tuple[Array, Array | None]] = [
            (turn, None) for turn in turns[: len(turns[0])]
        ]
        self.unit: float | None = None  # of the margin

    def add(self, v: Array, margins: Array, is_test: bool) -> None:
        known = ~np.isnan(margins)
        self.v, self.margins = (
            np.vstack([self.v, v[known]]),
            np.append(self.margins, margins[known]),
        )
        self.is_test = np.append(self.is_test, np.full(known.sum(), is_test))

    @property
    def are_planes_flawless(self) -> bool:
        foretold = self.planes(self.v[self.is_test]) <= 0
        return bool(
            (foretold == (self.margins[self.is_test] <= 0)).all()
            and len(foretold) >= _FLAWLESS
            and 0 < foretold.mean() < 1
            and not self.is_everywhere
        )

    def surrogates(self, log_mass: float) -> Iterator[Emulator]:
        """The planes first."""
        hits = self.margins <= 0
        frontier = Frontier.of(self.planes, self.v[hits & self.is_test], math.exp(log_mass))
        frontier = replace(frontier, gap=math.inf) if self.is_everywhere else frontier
        yield Emulator.of_planes(frontier, self.v[self.is_test], hits[self.is_test])
        if self.is_test.sum() < _ROUND_STEP or len(self.v) < 2 * self.v.shape[1] + 4:
            return
        rows = np.argsort(~self.is_test, kind="stable")[: _MOST_LEARNED + 60]
        margins, tested = self.margins[rows], self.is_test[rows]
        sizes = np.abs(margins[np.isfinite(margins) & tested])
        if self.unit is None:  # later rounds close in on the boundary, and would make it too small
            self.unit = (
                _UNITS * float(np.quantile(sizes, 0.9)) if len(sizes) > tested.sum() / 2 else 0.0
            )
        unit = self.unit
        # Far from the boundary a margin may be wild, and only its sign matters there.
        y = np.where(
            np.isfinite(margins) & (unit > 0),
            np.arcsinh(margins / (unit or 1)),
            np.sign(margins - 1e-301),
        )
        fits = sorted(
            (Kriging.fit(self.v[rows], y, *start) for start in self.starts),
            key=lambda fit: fit.cost,
        )
        kriging = fits[0]
        is_open = len(rows) < _TO_CHOOSE_AXES or fits[-1].cost < kriging.cost + _CLOSE_CALL
        self.starts = [(each.turn, each.settings) for each in (fits if is_open else fits[:1])]
        yield Emulator.of_kriging(kriging, frontier, tested, hits[rows][tested])


def _basis(limit: LimitState, parts: list[FailureMode], rng: Generator) -> Array:
    """The planes' normals; and where the boundary bends away from them, the slopes there."""
    dim, normals = limit.dim, np.vstack([each.normals for each in parts])
    if dim <= _WHOLE_SPACE:
        return np.eye(dim)
    axes, sizes, _ = np.linalg.svd(normals.T, full_matrices=False)
    basis, limit = axes[:, sizes > 1e-3], limit.within(limit.left * 2 // 3)
    if limit.is_stepped or limit.left < dim + _ROUND_STEP:
        return basis
    # These lie on the first part's plane, where the margin would be 0 if the plane were the boundary.
    steps = rng.standard_normal((_ROUND_STEP, dim))
    z = parts[0].point + steps - steps @ basis @ basis.T
    margins = limit(z)
    if (
        not np.median(np.abs(margins))
        > _BENT * abs(limit.at_middle()) / max(parts[0].distance, 1) / 2
    ):
        return basis
    for k in np.argsort(-np.abs(margins)):
        is_usable = limit.left >= dim and np.isfinite(margins[k]) and basis.shape[1] < _WHOLE_SPACE
        if not is_usable or (slopes := slopes_at(limit, z[k], margins[k])) is None:
            break
        across = slopes - basis @ (basis.T @ slopes)
        if np.linalg.norm(across) < _NEW_DIRECTION * np.linalg.norm(slopes):
            break
        basis = np.column_stack([basis, across / np.linalg.norm(across)])
    return basis


def _round_sizes(calls: int) -> list[int]:
    steps = np.diff(np.linspace(0, calls // _ROUND_STEP, _ROUNDS + 1).round().astype(int))
    return [int(each) * _ROUND_STEP for each in steps if each]


def _measured(guide: Guide, rng: Generator) -> tuple[Guide, Array, Array]:
    """The guide with its mass and doubt; and free draws, weighted to stand for the best candidates."""
    v = as_rows(guide.base.inner.sample(_FREE_DRAWS, rng))
    weights, chances, _ = guide.at(v)
    doubts = np.sqrt(chances * (1 - chances))
    found = replace(
        guide, mass=float(np.mean(weights * chances)), doubt=float(np.mean(weights * doubts))
    )
    return found, v, np.log(weights * np.sqrt(chances))


def _refitted(fitted: NormalMixture, v: Array, log_ideal: Array, rng: Generator) -> NormalMixture:
    v, log_ideal = thinned(v, log_ideal, rng)
    fitted = em_step(fitted, v, log_ideal)
    if 1 < v.shape[1] <= 4 and len(fitted.components) < 6:
        fitted = split_if_better(fitted, v, log_ideal, rng)
    return em_step(fitted, v, log_ideal)


def _defended(basis: Array, fitted: NormalMixture, units: NormalMixture) -> Subspace:
    """The fit, unit normals on the design points, and wider copies of the fit."""
    wider = 1 + min(0.7, 1.2 / math.sqrt(basis.shape[1]))
    wide = Mixture([at_least_unit(each, wider) for each in fitted.components], fitted.weights)
    own = 1 - _UNIT_SHARE - _WIDE_SHARE
    return Subspace(basis, blend([(fitted, own), (units, _UNIT_SHARE), (wide, _WIDE_SHARE)]))
