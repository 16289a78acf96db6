"""The families that proposals are mostly drawn from, in NumPy alone.

`scipy.stats` spends 3 to 30 times as long on the same work. Each class gives the standard member
of its family, and is tested against SciPy's.
"""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from samplers.core.arrays import Array
from samplers.distributions.base import ClosedForm, Density, describe
from samplers.distributions.support import Support

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


class LocationScale(ClosedForm):
    """`loc + scale * Z`. Unless a subclass says otherwise, `Z` is symmetric about 0."""

    name: ClassVar[str]  # as in scipy.stats
    word: ClassVar[str]
    edges: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    def __init__(self, loc: float = 0.0, scale: float = 1.0) -> None:
        self.loc, self.scale = loc, scale
        self.params = {"loc": loc, "scale": scale}
        self.support = Support.between(loc + scale * self.edges[0], loc + scale * self.edges[1])

    @abstractmethod
    def _logpdf(self, z: Array, shift: float) -> Array:
        """The standard log density plus `shift`, in as few passes over `z` as can be."""

    @abstractmethod
    def _cdf(self, z: Array) -> Array: ...

    @abstractmethod
    def _ppf(self, u: Array) -> Array: ...

    def _sample(self, size: int, rng: Generator) -> Array:
        return self._ppf(rng.random(size))

    def _sf(self, z: Array) -> Array:
        return self._cdf(-z)

    def _isf(self, u: Array) -> Array:
        return -self._ppf(u)

    def logpdf(self, points: Array) -> Array:
        logs = self._logpdf(self._standardize(points), -math.log(self.scale))
        if not self.support.holds_all(points):
            logs[~self.support.contains(points)] = -np.inf
        return logs

    def sample(self, size: int, rng: Generator) -> Array:
        return self._place(self._sample(size, rng))

    def cdf(self, x: Array) -> Array:
        return self._cdf(np.clip(self._standardize(x), *self.edges))

    def sf(self, x: Array) -> Array:
        return self._sf(np.clip(self._standardize(x), *self.edges))

    def ppf(self, u: Array) -> Array:
        return self._place(self._ppf(u))

    def isf(self, u: Array) -> Array:
        return self._place(self._isf(u))

    def landmarks(self) -> Array:
        return np.array([[self.loc], [self.loc + self.scale]])

    def spec(self) -> dict[str, Any]:
        return {"name": self.name, "params": self.params}

    def _standardize(self, x: Array) -> Array:
        shifted = x - self.loc if self.loc else x
        return shifted if self.scale == 1 else shifted * (1 / self.scale)

    def _place(self, z: Array) -> Array:
        if self.scale != 1:
            z *= self.scale
        if self.loc:
            z += self.loc
        return z

    def __str__(self) -> str:
        return describe(self.word, self.params)


class Normal(LocationScale):
    name, word = "norm", "normal"

    def log_ratio(self, other: Density, points: Array) -> Array:
        """Over another normal it is a quadratic, or a line if their scales are the same."""
        if not isinstance(other, Normal):
            return super().log_ratio(other, points)
        z, shift, stretch = (
            other._standardize(points),
            (other.loc - self.loc) / self.scale,
            other.scale / self.scale,
        )
        slope = -shift * stretch if stretch == 1 else z * ((1 - stretch**2) / 2) - shift * stretch
        return z * slope + (math.log(stretch) - shift**2 / 2)

    def _logpdf(self, z: Array, shift: float) -> Array:
        return z * z * -0.5 + (shift - LOG_SQRT_2PI)

    def _sample(self, size: int, rng: Generator) -> Array:
        return rng.standard_normal(size)

    def _cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def _ppf(self, u: Array) -> Array:
        return special.ndtri(u)


class Cauchy(LocationScale):
    name, word = "cauchy", "cauchy"

    def _logpdf(self, z: Array, shift: float) -> Array:
        return (shift - math.log(math.pi)) - np.log1p(z * z)

    def _sample(self, size: int, rng: Generator) -> Array:
        return np.tan(np.pi * (rng.random(size) - 0.5))

    def _cdf(self, z: Array) -> Array:
        return np.arctan2(1, -z) / np.pi

    def _ppf(self, u: Array) -> Array:
        return np.sign(u - 0.5) / np.tan(np.pi * np.minimum(u, 1 - u))


class StudentT(LocationScale):
    name, word = "t", "student_t"

    def __init__(self, df: float, loc: float = 0.0, scale: float = 1.0) -> None:
        super().__init__(loc, scale)
        self.df, self.params = df, {"df": df, **self.params}
        self.log_top = -special.betaln(df / 2, 0.5) - math.log(df) / 2

    def _logpdf(self, z: Array, shift: float) -> Array:
        return np.log1p(z * z / self.df) * (-(self.df + 1) / 2) + (shift + self.log_top)

    def _sample(self, size: int, rng: Generator) -> Array:
        return rng.standard_t(self.df, size)

    def _cdf(self, z: Array) -> Array:
        return special.stdtr(self.df, z)

    def _ppf(self, u: Array) -> Array:
        return special.stdtrit(self.df, u)


class Exponential(LocationScale):
    name, word, edges = "expon", "exponential", (0.0, math.inf)

    def _logpdf(self, z: Array, shift: float) -> Array:
        return shift - z

    def _sample(self, size: int, rng: Generator) -> Array:
        return rng.standard_exponential(size)

    def _cdf(self, z: Array) -> Array:
        return -np.expm1(-z)

    def _sf(self, z: Array) -> Array:
        return np.exp(-z)

    def _ppf(self, u: Array) -> Array:
        return -np.log1p(-u)

    def _isf(self, u: Array) -> Array:
        return -np.log(u)

    def __str__(self) -> str:
        return describe(self.word, {"rate": 1 / self.scale, "loc": self.loc})


class Uniform(LocationScale):
    name, word, edges = "uniform", "uniform", (0.0, 1.0)

    @classmethod
    def between(cls, low: float, high: float) -> "Uniform":
        uniform = cls(low, high - low)
        uniform.support = Support.between(low, high)  # low + (high - low) may round off high
        return uniform

    def _logpdf(self, z: Array, shift: float) -> Array:
        return np.full(len(z), shift)

    def _cdf(self, z: Array) -> Array:
        return z

    def _sf(self, z: Array) -> Array:
        return 1 - z

    def _ppf(self, u: Array) -> Array:
        return u.copy()

    def _isf(self, u: Array) -> Array:
        return 1 - u

    def __str__(self) -> str:
        return f"uniform on {self.support}"


FAMILIES: dict[str, type[LocationScale]] = {
    family.name: family for family in (Normal, Cauchy, StudentT, Exponential, Uniform)
}
