"""Takes SciPy's distribution objects, as a notebook has them."""

from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.basics.arrays import Array
from samplers.basics.errors import Refusal
from samplers.distributions import specs
from samplers.distributions.base import Distribution, Univariate
from samplers.distributions.scipy_stats import from_frozen
from samplers.distributions.support import Support


class _RandomVariable(Univariate):
    """A continuous one of SciPy's newer kind, such as `stats.Normal(mu=1)`."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.support = variable, Support.between(*variable.support())

    def logpdf(self, points: Array) -> Array:
        return np.asarray(self.variable.logpdf(points), dtype=float)

    def sample(self, size: int, rng: Generator) -> Array:
        return self.variable.sample(size, rng=rng)

    def landmarks(self) -> Array:
        return self.variable.icdf(np.array([[0.25], [0.75]]))

    def __str__(self) -> str:
        return str(self.variable)


def from_scipy(given: Any) -> Distribution | None:
    """`given` as one of ours, or None if it is not a SciPy distribution."""
    if hasattr(given, "icdf") and hasattr(given, "support"):
        if np.isinf(given.pdf(given.median())):
            raise Refusal(
                f"{given} is discrete. Use the classic form, such as stats.binom(5, 0.3)."
            )
        return _RandomVariable(given)
    if hasattr(given, "cov_object") and not hasattr(given, "df"):
        return specs.multivariate_normal("multivariate_normal", given.mean, given.cov)
    if hasattr(given, "xk"):
        return specs.table("rv_discrete", given.xk, given.pk)
    if hasattr(given, "freeze"):
        if given.shapes:
            raise Refusal(f"{given.name} needs its parameters: call {given.name}({given.shapes}).")
        given = given.freeze()
    if not hasattr(given, "dist"):
        return None
    from scipy import stats

    name = given.dist.name
    order = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    params = {**dict(zip(order, given.args, strict=False)), **given.kwds}
    dim = max(map(np.size, [0, *params.values()]))
    takes_lists = np.size(given.cdf(0.0)) < dim  # as one parameter, and not one for each coordinate
    if type(getattr(stats, name, None)) is type(given.dist) and not takes_lists:
        return specs.named(name, name, params, dim=dim)
    return from_frozen(given, params)
