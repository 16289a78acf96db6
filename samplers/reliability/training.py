"""The calls that an emulator is trained on, and the emulators that they give."""

import math

import numpy as np

from samplers.core.arrays import Array
from samplers.numerics.kriging import Kriging
from samplers.reliability.emulator import Emulator, Planes, Taper

_MOST_TRAINED = 420  # calls; the time that kriging takes grows as their cube
_LEAST_TESTS = 8
_LINEAR_UP_TO = 3.0  # a margin is taken as it is, up to this many times those of the first round


class TrainingSet:
    """Rows `v` in the emulator's basis, and their margins.

    A *test* is a call that was drawn as the run's own draws will be. Only tests calibrate an emulator.
    `axes` are those of the kriging, as columns.
    """

    def __init__(self, planes: Planes, axes: Array) -> None:
        self.planes, self.axes = planes, axes
        self.v, self.margins = np.empty((0, len(axes))), np.empty(0)
        self.is_test = np.empty(0, dtype=bool)
        self.settings: Array | None = None  # of the last kriging, from which the next starts
        self.unit: float | None = None  # of the margin

    def add(self, v: Array, margins: Array, is_test: bool) -> None:
        known = ~np.isnan(margins)
        self.v = np.vstack([self.v, v[known]])
        self.margins = np.append(self.margins, margins[known])
        self.is_test = np.append(self.is_test, np.full(known.sum(), is_test))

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
        kriging = Kriging.fit(
            self.v[rows], self._squashed(margins, tested), self.axes, self.settings
        )
        self.settings = kriging.settings
        return Emulator.of_kriging(kriging, self._taper(log_mass), tested, margins[tested] <= 0)

    def _taper(self, log_mass: float) -> Taper:
        hits = self.v[(self.margins <= 0) & self.is_test]
        return Taper.of(self.planes, hits, math.exp(log_mass))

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
