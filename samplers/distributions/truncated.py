"""A distribution cut down to an interval, and normalized again."""

import math
from typing import Any

import numpy as np

from samplers.core.arrays import Array, log_sum
from samplers.core.errors import Refusal
from samplers.distributions.base import ClosedForm, Kind, Univariate
from samplers.distributions.scipy_stats import Discrete
from samplers.distributions.support import Support
from samplers.numerics.mass_search import find_mass

# A difference of two tail areas is trusted if it keeps this share of the larger, and is no smaller
# than leaves room for a tail of its own. Otherwise the density is integrated.
_LEAST_SHARE, _LEAST_MASS = 1e-3, 1e-200
_TRIED = np.array([1e-4, 0.0123, 0.31, 0.57, 0.83, 0.9871, 0.9999])


def truncate(base: Univariate, low: float, high: float) -> Univariate:
    low, high = max(low, base.support.low[0]), min(high, base.support.high[0])
    if (low, high) == base.support.interval:
        return base
    if low > high or (low == high and not isinstance(base, Discrete)):
        raise Refusal(
            f"{base} has no mass within the support asked for: it lies on {base.support}."
        )
    if exact := base.closed_form():
        edges = np.array([low, high])
        upper = bool(exact.cdf(edges)[0] > 0.5)
        areas = exact.sf(edges) if upper else exact.cdf(edges)
        if np.ptp(areas) > max(_LEAST_SHARE * areas.max(), _LEAST_MASS):
            cut = TruncatedExactly(exact, low, high, float(np.ptp(areas)))
            # Where a family has no survival function of its own, SciPy takes 1 less the CDF.
            if np.abs(cut.cdf(cut.ppf(_TRIED)) - _TRIED).max() < 1e-11:
                return cut
    return Truncated(base, low, high)


class Truncated(Univariate):
    """`log_share` is the log of the mass that `base` has on the interval."""

    def __init__(
        self, base: Univariate, low: float, high: float, log_share: float | None = None
    ) -> None:
        self.base, self.support, self.log_share = base, Support.between(low, high), 0.0
        if log_share is None and isinstance(base, Discrete):
            log_share = float(log_sum(self.atoms()[1]))
        elif log_share is None:
            log_share = find_mass(self.logpdf, self.scan_plan()).log_total()
        if log_share == -math.inf:
            raise Refusal(f"{base} has no mass on {self.support}. Widen the support.")
        self.log_share = log_share

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return self.base.kinds

    def logpdf(self, points: Array) -> Array:
        logs = self.base.logpdf(points) - self.log_share
        if not self.support.holds_all(points):
            logs[~self.support.contains(points)] = -np.inf
        return logs

    def atoms(self) -> tuple[Array, Array]:
        if not isinstance(self.base, Discrete):
            return super().atoms()
        values, log_masses = self.base.atoms_between(*self.support.interval)
        return values, log_masses - self.log_share

    def ppf(self, u: Array) -> Array:
        if (
            isinstance(self.base, Discrete)
            and self.base.is_wide
            and self.log_share > math.log(1e-4)
        ):
            below = self.base.frozen.cdf(np.ceil(self.support.low[0]) - 1)
            return self.base.ppf(below + u * math.exp(self.log_share)).clip(*self.support.interval)
        return super().ppf(u)

    def landmarks(self) -> Array:
        return self.base.landmarks()

    def __str__(self) -> str:
        return f"{self.base} cut to {self.support}"


class TruncatedExactly(Truncated, ClosedForm):
    """Every area is measured from the nearer end of `base`, where floats are finest."""

    base: ClosedForm

    def __init__(self, base: ClosedForm, low: float, high: float, share: float) -> None:
        super().__init__(base, low, high, math.log(share))
        self.share = share
        edges = np.array([low, high])
        self.below, self.above = base.cdf(edges), base.sf(edges)

    def cdf(self, x: Array) -> Array:
        return self._area_from(0, x)

    def sf(self, x: Array) -> Array:
        return self._area_from(1, x)

    def ppf(self, u: Array) -> Array:
        return self._inward_from(0, u * self.share)

    def isf(self, u: Array) -> Array:
        return self._inward_from(1, -u * self.share)

    def spec(self) -> dict[str, Any]:
        return {**self.base.spec(), "support": [str(edge) for edge in self.support.interval]}

    def _area_from(self, edge: int, x: Array) -> Array:
        x = np.clip(x, *self.support.interval)
        if self.below[edge] > 0.5:
            return np.abs(self.base.sf(x) - self.above[edge]) / self.share
        return np.abs(self.base.cdf(x) - self.below[edge]) / self.share

    def _inward_from(self, edge: int, area: Array) -> Array:
        if self.below[edge] > 0.5:
            x = self.base.isf(np.clip(self.above[edge] - area, 0, 1))
        else:
            x = self.base.ppf(np.clip(self.below[edge] + area, 0, 1))
        return np.clip(x, *self.support.interval)
