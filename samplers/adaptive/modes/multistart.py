"""Climbs from one start after another, until so many in a row find nothing new that few peaks can be left."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from samplers.adaptive.modes.known import KnownModes
from samplers.adaptive.modes.laplace import climb_in, heights_in, log_breadth, new_peak
from samplers.adaptive.modes.relabeling import images
from samplers.adaptive.peaks import (
    ANYWHERE,
    AROUND_A_PEAK,
    NEARBY,
    Landscape,
    Mode,
    far_apart,
    shells,
    unit_normal,
)
from samplers.core.arrays import Array
from samplers.distributions.affine import Affine
from samplers.numerics.bfgs import climb, widths

MOST_PEAKS = 128
STEPS_OF_A_CLIMB = 10  # as a first guess; each costs a call for each coordinate, and two more
_WAVE = 8  # climbs that go together, for workers to share
# One more peak among `k` with equal basins escapes `m` climbs with probability `exp(-m / k)`.
_PATIENCE, _FOR_EACH_PEAK = 12, 8
# This share of the calls at hand, or so many, go to climbs, however few peaks they find.
_LEAST_SHARE, _AMPLE = 0.04, 10_000

_MOST_IMAGES, _MOST_FALSE_IMAGES = 60, 4
_MOST_PICKY = 64  # scouts, of which the best becomes a start
_FIRST_SCOUTS = 2000
# Such scouts get one part in so many of the calls, or so many climbs' worth.
_ODD_PART, _ODD_CLIMBS = 6, 25


class PeakSearch:
    """Adds the peaks that it finds to `chart`, and leaves `spared` evaluations unspent."""

    def __init__(self, land: Landscape, chart: KnownModes, rng: Generator, spared: int = 0) -> None:
        self.land, self.chart, self.rng = land, chart, rng
        self.spared, self.dim = spared, land.transform.dim
        self.climbs = 0  # from scouts, that finished
        self.idle = 0  # those since the last new peak

        self.false_images = 0  # climbs from lower images since one found a peak
        self.known = len(chart.peaks)
        self.cost = float(STEPS_OF_A_CLIMB * (self.dim + 2))  # of one climb
        self.unmirrored = chart.normals[:_WAVE]  # whose images are yet to be tried

    @property
    def found(self) -> int:
        """How many peaks that matter it has added."""
        return sum(self.chart.matters(each.log_mass) for each in self.chart.peaks[self.known :])

    @property
    def roughness(self) -> int:
        """How many peaks there are beyond two. Among many slight ones, one that matters may hide."""
        count = sum(self.chart.is_worth_keeping(each.log_mass) for each in self.chart.peaks)
        return max(self.found - 1, count + (self.chart.fit is not None) - 2, 0)

    @property
    def is_still_finding(self) -> bool:
        return self.found > 1 and self.idle <= self.found

    @property
    def left(self) -> int:
        return self.land.left - self.spared

    def run(self, likely: Array, patience: int = _PATIENCE, thrifty: int = 0) -> None:
        """`likely` are rows at which there is reason to start. For one peak it keeps `thrifty` calls."""
        if not self.chart.normals:
            self.first(likely)
        scouts, barren, least = self._starts(likely), 0, min(_LEAST_SHARE * self.left, _AMPLE)
        while (
            self.chart.normals
            and len(self.chart.peaks) < MOST_PEAKS
            and self.left > 3 * (self.dim + 2)
        ):
            wanted = max(patience, least / self.cost) + _FOR_EACH_PEAK * self.roughness - self.idle
            # With one peak and no sign of another, the calls do more for its fit, and the audit looks again.
            if (
                self.roughness == 0
                and self.found <= 1
                and self.left < thrifty
                and not self.unmirrored
            ):
                return
            if self.unmirrored and (self.climbs or self.left > 4 * self.cost):
                self._mirror(self.unmirrored.pop(0))
            elif wanted > 0 and barren < patience:
                count = int(np.clip(min(self.left / self.cost / 4, wanted), 1, _WAVE))
                starts = [each for each in itertools.islice(scouts, count) if each is not None]
                barren = (barren + 1) * (not starts)
                self._from_scouts(np.reshape(starts, (-1, self.dim)))
            else:
                return

    def first(self, likely: Array) -> None:
        """With nothing known, scouts go out at every scale, and each climb finds its own units."""
        unit, scales = unit_normal(self.dim), NEARBY if self.land.transform.standard else ANYWHERE
        count = min(self.left // 10, _FIRST_SCOUTS) // (1 + 4 * bool(len(likely)))
        scouts = np.vstack([likely, unit.mean, *shells(scales, self.dim, count, self.rng)])
        heights = self._heights(scouts)
        if np.isfinite(heights).mean() < 0.5:  # the coordinates may have to be in order
            ordered = np.sort(scouts[: count // 2 + 1 : -1], axis=1)
            ordered[::2] = ordered[::2, ::-1]
            scouts, heights = (
                np.vstack([scouts, ordered]),
                np.append(heights, self._heights(ordered)),
            )
        # The nearest come first, since a density's arithmetic may fail far out.
        is_near = np.isfinite(heights) & (np.abs(scouts).max(axis=1) < 15)
        for rows in (is_near, np.isfinite(heights) & ~is_near):
            if rows.any() and not self.chart.peaks:
                count = int(np.clip(self.left / self.cost / 12, 1, 3))
                starts, part = (
                    far_apart(scouts[rows], heights[rows], count),
                    self.land.within(self.left // 2),
                )
                seen = heights_in(part, unit)
                sizes = widths(seen, starts, np.eye(self.dim), 1e12)
                ends, tops = climb(seen, starts, sizes, 20 + self.dim, 0.02)
                for k in np.argsort(-tops):
                    self._measure(ends[k], tops[k], Affine(ends[k], np.diag(sizes[k])))
        if not self.chart.peaks and np.isfinite(heights).any():  # no climb could be paid for
            self.chart.peaks.append(
                Mode(Affine(scouts[heights.argmax()], unit.factor), heights.max())
            )

    def _starts(self, likely: Array) -> Iterator[Array | None]:
        """In turn from the prior or from anywhere, from around the heaviest peak, and from `likely`.

        Every other one is the best of many, which finds narrow peaks; the rest are as they fall.
        """
        home = itertools.cycle([1.0, 1.0, 1.5] if self.land.transform.standard else ANYWHERE[1:-2])
        around, given = itertools.cycle(AROUND_A_PEAK), iter(self.rng.permutation(likely))
        for count in itertools.cycle([min(2 * self.dim + 4, _MOST_PICKY), 1]):
            for view, scale in (
                (unit_normal(self.dim), next(home)),
                (self.chart.normals[0], next(around)),
            ):
                scouts = view.place(scale * self.rng.standard_normal((count, self.dim)))
                heights = self._heights(scouts)
                yield scouts[heights.argmax()] if heights.max() > -np.inf else None
            yield from itertools.islice(given, 2)
            if count > 1 and self.roughness < 2:  # among many peaks, plain climbs find more
                yield self._oddest()

    def _oddest(self) -> Array | None:
        """Of many scouts, the highest for its distance from the known peaks. Each costs only a call."""
        count = int(min(max(self.left // _ODD_PART, 1), _ODD_CLIMBS * self.cost, _AMPLE / 2))
        view = unit_normal(self.dim) if self.land.transform.standard else self.chart.normals[0]
        scale = 1.0 if self.land.transform.standard else self.rng.choice(AROUND_A_PEAK)
        scouts = view.place(scale * self.rng.standard_normal((count, self.dim)))
        parts = self.chart.parts
        top = parts[0].log_mass - log_breadth(parts[0].shape)
        foreseen = np.max([each.log_mass + each.shape.logpdf(scouts) for each in parts], axis=0)
        falls = (top + self.dim - self._heights(scouts)) / (
            np.maximum(top - foreseen, 0) + self.dim
        )
        return scouts[falls.argmin()] if falls.min() < np.inf else None

    def _from_scouts(self, starts: Array) -> None:
        if not len(starts):
            return
        part = self.land.within(self.left)
        ends, tops = climb_in(part, self.chart.normals[0], starts, self.chart)
        self.cost = (self.cost + part.latent.evaluations / len(starts)) / 2
        for k in np.argsort(-tops):
            is_finished = part.left > 0 or self.chart.is_at_a_top(ends[k, None], tops[k, None])[0]
            is_new = self._measure(ends[k], tops[k], self.chart.normals[0])
            self.climbs += int(is_finished)
            self.idle = 0 if is_new else self.idle + int(is_finished)

    def _mirror(self, peak: Affine) -> None:
        """An image costs one call. The highest few that the chart does not explain are climbed."""
        density = self.land.latent.density
        assert density is not None
        most = min(_MOST_IMAGES, self.left // 8)
        starts = images(peak.mean, self.land.transform, density.names, most, self.rng)
        heights = self._heights(np.vstack([peak.mean, starts]))
        top, heights = heights[0], heights[1:]
        for k in np.argsort(-heights):
            # An exact image is as high as the peak. A lower one is worth a climb only if climbs are cheap.
            is_affordable = heights[k] > top - 1 or (
                self.false_images < _MOST_FALSE_IMAGES and self.left > 8 * self.cost
            )
            if (
                is_affordable
                and heights[k] > -np.inf
                and not self.chart.explains(starts[k, None], heights[k, None])[0]
            ):
                ends, tops = climb_in(
                    self.land.within(self.left), peak, starts[k, None], self.chart
                )
                is_new = self._measure(ends[0], max(tops[0], heights[k]), peak)
                self.false_images = 0 if is_new else self.false_images + 1

    def _measure(self, end: Array, top: float, view: Affine) -> bool:
        """Put the peak on the chart if it is new. Says whether it is, and matters."""
        if top == -np.inf or self.chart.explains(end[None], np.array([top]))[0]:
            return False
        if (peak := new_peak(self.land, self.chart, end, top, view, self.rng)) is None:
            return False
        self.chart.peaks.append(peak)
        if matters := self.chart.matters(peak.log_mass):
            self.unmirrored.append(peak.shape)
        return matters

    def _heights(self, z: Array) -> Array:
        return self.land.read(z, with_quantity=False).log_f
