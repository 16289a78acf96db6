"""A density as users see it, with SciPy's names for its methods."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from samplers.core.arrays import as_points
from samplers.core.errors import Refusal
from samplers.distributions.base import Density
from samplers.model.workers import steady_numerics
from samplers.notebook.arguments import Wrapped, exact_draws, read_seed
from samplers.numerics.inversion import Inverse

_HALVINGS = 53  # of the interval from 0 to 1, after which a float can tell no more


class Law(Wrapped):
    """A target or a fitted proposal. Pass it to `estimate`, `sample` or `compare`, or use it as in SciPy.

    `pdf` and `logpdf` are those of the density as it was given, which need not be normalized. The other
    methods are those of the distribution that it defines.

    Parameters
    ----------
    inner : Density
        Made by `samplers.density`, `joint` or `posterior`.
    """

    def __init__(self, inner: Density) -> None:
        self.inner = inner

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density.

        Parameters
        ----------
        x : array_like
            One point or many. In several dimensions the last axis holds the coordinates.
        """
        given, dim = np.asarray(x, dtype=float), self.inner.dim
        if dim > 1 and given.shape[-1:] != (dim,):
            raise Refusal(
                f"x has shape {given.shape}, and its last axis must hold {dim} coordinates."
            )
        with steady_numerics():
            logs = self.inner.logpdf(as_points(given.reshape(-1, dim).copy()))
        return logs.reshape(given.shape[:-1] if dim > 1 else given.shape)[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density.

        Parameters
        ----------
        x : array_like
            As for `logpdf`.
        """
        return np.exp(self.logpdf(x))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Exact, independent draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many. By default one. In several dimensions a last axis is added for the coordinates.
        random_state : int or Generator, optional
            By default fresh entropy.
        """
        shape = tuple(np.atleast_1d(() if size is None else size).tolist())
        count, dim = int(np.prod(shape)), self.inner.dim
        draws = exact_draws(self.inner, max(count, 2), None, None, read_seed(None, random_state))
        return draws[:count].reshape(shape + (dim,) * (dim > 1))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The quantile function, in one dimension. Its error in `q` is about 1e-10.

        Parameters
        ----------
        q : array_like
            Probabilities. Any outside [0, 1] give NaN.
        """
        levels, (low, high) = np.asarray(q, dtype=float), self.inner.support.interval
        x = self._inverse(np.nan_to_num(levels).clip(0, 1).ravel()).reshape(levels.shape)
        is_inside = (levels > 0) & (levels < 1)
        return np.select([is_inside, levels == 0, levels == 1], [x, low, high], np.nan)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function, in one dimension, to about 1e-10.

        Parameters
        ----------
        x : array_like
            One value or many.
        """
        given = np.asarray(x, dtype=float)
        levels, step = np.zeros(given.size), 1.0
        for _ in range(_HALVINGS):  # toward the greatest level whose quantile is at most x
            step /= 2
            levels += step * (self._inverse(levels + step) <= given.ravel())
        found = np.where(levels + step == 1, 1.0, levels).reshape(given.shape)
        return np.where(np.isnan(given), np.nan, found)[()]

    @cached_property
    def _inverse(self) -> Inverse:
        if self.inner.dim > 1:
            raise Refusal(
                f"cdf and ppf are for one variable, and this has dim {self.inner.dim}. Use estimate(target, "
                '"probability", ...) or estimate(target, "quantile", ...).'
            )
        with steady_numerics():
            return self.inner.inverted()

    def __getattr__(self, name: str) -> Any:
        """Such as `dim`. Programs written for earlier releases have the density's own attributes."""
        if name == "inner" or name.startswith("__") or name == "_inverse":
            raise AttributeError(name)
        return getattr(self.inner, name)

    def __str__(self) -> str:
        return str(self.inner)

    def __repr__(self) -> str:
        return f"<{self.inner.title}>"
