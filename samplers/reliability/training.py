"""The calls that an emulator is trained on, and the emulators that they give."""

import math

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.kriging import Kriging
from samplers.reliability.emulator import Emulator, Planes, Taper

_MOST_TRAINED = 420  # calls; the time that kriging takes grows as their cube
_LEAST_TESTS = 8
_LINEAR_UP_TO = 3.0  # a margin is taken as it is, up to this many times those of the first round
_FLAWLESS = 24  # tests that the planes have all foretold, after which kriging is not tried
_TO_CHOOSE_AXES, _CLOSE_CALL = 100, 0.1  # calls, and a difference in log likelihood for each


class TrainingSet:
    """Rows `v` in the emulator's basis, and their margins.

    A *test* is a call that was drawn as the run's own draws will be. Only tests calibrate an emulator.
    Kriging has a length for each axis, so it is tried in each of `rotations` until one is clearly best.
    """

    def __init__(self, planes: Planes, rotations: list[Array], may_lie_anywhere: bool) -> None:
        self.planes, self.may_lie_anywhere = planes, may_lie_anywhere
        self.v, self.margins = np.empty((0, len(rotations[0]))), np.empty(0)
        self.is_test = np.empty(0, dtype=bool)
        self.starts: list[tuple[Array, Array | None]] = [(each, None) for each in rotations]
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
        is_right = (foretold == (self.margins[self.is_test] <= 0)).all()
        is_tested = len(foretold) >= _FLAWLESS and 0 < foretold.mean() < 1
        return bool(is_right and is_tested and not self.may_lie_anywhere)

    def by_planes(self, log_mass: float) -> Emulator:
        """`log_mass` is that of the event, roughly."""
        tests = self.is_test
        return Emulator.of_planes(self._taper(log_mass), self.v[tests], self.margins[tests] <= 0)

    def by_kriging(self, log_mass: float) -> Emulator | None:
        """None while the calls are too few."""
        if self.is_test.sum() < _LEAST_TESTS or len(self.v) < 2 * self.v.shape[1] + 4:
            return None
        rows = np.argsort(~self.is_test, kind="stable")[:_MOST_TRAINED]
        margins, tested = self.margins[rows], self.is_test[rows]
        y = self._squashed(margins, tested)
        fits = sorted(
            (Kriging.fit(self.v[rows], y, *each) for each in self.starts), key=lambda f: f.cost
        )
        is_open = len(rows) < _TO_CHOOSE_AXES or fits[-1].cost < fits[0].cost + _CLOSE_CALL
        self.starts = [(each.turn, each.settings) for each in (fits if is_open else fits[:1])]
        return Emulator.of_kriging(fits[0], self._taper(log_mass), tested, margins[tested] <= 0)

    def _taper(self, log_mass: float) -> Taper:
        hits = self.v[(self.margins <= 0) & self.is_test]
        return Taper.of(self.planes, hits, math.exp(log_mass), self.may_lie_anywhere)

    def _squashed(self, margins: Array, tested: Array) -> Array:
        """Far from the boundary a margin may be wild, and only its sign matters there."""
        if self.unit is None:  # later rounds close in on the boundary, and would make it too small
            sizes = np.abs(margins[np.isfinite(margins) & tested])
            has_sizes = len(sizes) > tested.sum() / 2
            self.unit = _LINEAR_UP_TO * float(np.quantile(sizes, 0.9)) if has_sizes else 0.0
        signs = np.where(margins <= 0, -1.0, 1.0)
        return (
            np.where(np.isfinite(margins), np.arcsinh(margins / self.unit), signs)
            if self.unit
            else signs
        )
