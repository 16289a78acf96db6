"""The envelope and the squeeze of a log-concave density, from its values alone (Gilks, 1992).

A chord of a concave function lies below it between its ends, and above it beyond them. So between
two knots their own chord is the squeeze, and the neighboring chords, extended, are the envelope.
They close in on the tangents, and unlike tangents by finite differences they are true bounds.
"""

import numpy as np

from samplers.core.arrays import Array, log_sum
from samplers.numerics.guide_table import GuideTable, pick

_LEVEL = 1e-100  # stands in for a fall of 0; `expm1` and `log1p` keep it exact


class Hull:
    """From at least three sorted knots `x` with log densities `y`, on `[low, high]`.

    Each piece is exponential. It starts at its higher end, `origin`, and its log falls by `fall`
    over `length`, which is negative if the piece runs to the left.
    """

    def __init__(self, x: Array, y: Array, low: float, high: float) -> None:
        self.x, self.y, self.low, self.high = x, y, low, high
        slopes = np.diff(y) / np.diff(x)
        before, own, after = slopes[:-2], slopes[1:-1], slopes[2:]
        crossing = np.clip(np.nan_to_num((own - after) / (before - after), nan=0.5), 0, 1)
        meets = np.concatenate([[x[0]], x[1:-2] + crossing * np.diff(x)[1:-1], [x[-1]]])
        # A piece to the left of each knot, on the next chord; and to its right, on the last one.
        left = np.concatenate([[low], meets[:-1], x[1:]])
        right = np.concatenate([x[:-1], meets[1:], [high]])
        knot = np.append(np.arange(len(x) - 1), np.arange(1, len(x)))
        order = np.argsort(left, kind="stable")
        order = order[(right > left)[order]]
        left, right, knot, slope = left[order], right[order], knot[order], np.tile(slopes, 2)[order]

        self.left, self.slope = left, slope
        self.origin = np.where(slope > 0, right, left)
        self.log_top = y[knot] + slope * (self.origin - x[knot])
        length = np.where(slope > 0, left - right, right - left)
        fall = np.minimum(slope * length, -_LEVEL)
        self.drop = np.expm1(fall)
        self.scale = np.where(np.isinf(length), 1 / slope, length / fall)
        log_masses = self.log_top + np.log(np.abs(self.scale * self.drop))
        self.log_mass = float(log_sum(log_masses))
        self.masses = np.maximum(np.exp(log_masses - self.log_mass), 1e-300)
        ends = (self.origin, np.where(slope > 0, left, right))
        gaps = [self.squeeze(end) - self.log_top - slope * (end - self.origin) for end in ends]
        # The least ratio of squeeze to envelope.
        self.sure = np.exp(np.nan_to_num(np.minimum(*gaps), nan=-np.inf).clip(max=0))

    def envelope(self, x: Array) -> Array:
        pieces = np.maximum(self.left.searchsorted(x, side="right") - 1, 0)
        return self.on_pieces(pieces, x)

    def on_pieces(self, pieces: Array, x: Array) -> Array:
        return self.log_top[pieces] + self.slope[pieces] * (x - self.origin[pieces])

    def squeeze(self, x: Array) -> Array:
        return np.interp(x, self.x, self.y, left=-np.inf, right=-np.inf)


class HullSampler:
    """Draws from the envelope, with one uniform for both the piece and the place in it.

    Each piece is laid out twice: for the share of it that is surely under the squeeze, and for
    the rest. Only a draw from the rest needs a second uniform to decide it.
    """

    def __init__(self, hull: Hull) -> None:
        shares = np.append(hull.sure, 1 - hull.sure)
        self.hull, self.guide = (
            hull,
            GuideTable(np.maximum(np.tile(hull.masses, 2) * shares, 1e-300)),
        )
        self.rate = np.tile(hull.drop, 2) / np.maximum(self.guide.ends - self.guide.starts, 1e-300)
        self.scale, self.origin = np.tile(hull.scale, 2), np.tile(hull.origin, 2)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The draws, and each one's piece, counted on past the last if it is in the rest."""
        pieces = self.guide.locate(u)
        x = u - pick(self.guide.starts, pieces)
        x *= pick(self.rate, pieces)
        np.log1p(x, out=x)
        x *= pick(self.scale, pieces)
        x += pick(self.origin, pieces)
        return x, pieces
