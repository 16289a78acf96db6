"""The options of the `target` group. Each function reads one YAML file's settings."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from scipy import special

from samplers.basics import settings
from samplers.basics.errors import Refusal
from samplers.basics.limits import MAX_DIM, MAX_STEPS
from samplers.distributions import specs
from samplers.distributions.base import Density, Scaled, Target
from samplers.distributions.families import LOG_SQRT_2PI, Normal
from samplers.distributions.given import Flat, Written
from samplers.distributions.paths import CustomProcess, RandomWalk
from samplers.distributions.support import Support
from samplers.distributions.truncated import truncate
from samplers.formula import Formula
from samplers.model.blame import Function, blamed_on, name_of


def truncnorm(c: Any, normalized: Any = True) -> Density:
    cut = settings.number("target.c", c, above=-1e6, below=1e6)
    tail = truncate(Normal(), cut, math.inf)
    if settings.flag("target.normalized", normalized):
        return Scaled(tail, 0.0, f"a standard normal cut off below {cut:.12g}")
    log_mass = float(special.log_ndtr(-cut)) + LOG_SQRT_2PI
    return Scaled(tail, log_mass, f"the density exp(-x^2/2) on {tail.support}")


def scipy(name: Any, params: Any = None, support: Any = None, dim: Any = None) -> Density:
    return specs.named("target", name, params, support, _dim(dim, support))


def formula(
    logpdf: Any = None,
    pdf: Any = None,
    params: Any = None,
    support: Any = None,
    dim: Any = None,
    normalized: Any = False,
) -> Density:
    """A density or a log density, as a formula or as a Python function."""
    if (logpdf is None) == (pdf is None):
        raise Refusal(
            "Give exactly one of target.pdf and target.logpdf, such as target.pdf=exp(-x^2/2). "
            "Set the other to null."
        )
    setting, given = ("target.pdf", pdf) if logpdf is None else ("target.logpdf", logpdf)
    box = Support.read("target.support", support, _dim(dim, support))
    source = (
        Function(setting, given, settings.mapping("target.params", params))
        if callable(given)
        else Formula(setting, given, Flat(box).columns, params)
    )
    return Written(source, pdf is None, box, settings.flag("target.normalized", normalized))


def python(
    function: Callable[..., Any],
    params: Any = None,
    support: Any = None,
    dim: Any = None,
    normalized: Any = False,
) -> Density:
    source = Function("target.function", function, settings.mapping("target.params", params))
    box = Support.read("target.support", support, _dim(dim, support))
    return Written(source, True, box, settings.flag("target.normalized", normalized))


def table(values: Any, weights: Any = None) -> Density:
    return specs.table("target", values, weights)


def mixture(components: Any, weights: Any = None, dim: Any = None) -> Density:
    return specs.mixture("target", components, weights, _dim(dim))


def product(marginals: Any) -> Density:
    return specs.product("target", marginals)


def multivariate_normal(mean: Any = None, cov: Any = None) -> Density:
    return specs.multivariate_normal("target", mean, cov)


def flat(support: Any = None, dim: Any = None) -> Density:
    return Flat(Support.read("target.support", support, _dim(dim, support)))


def random_walk(
    step: Any,
    start: Any = 0,
    lower: Any = None,
    upper: Any = None,
    max_steps: Any = 10_000,
    finite_horizon: Any = False,
) -> Target:
    first = settings.number("target.start", start)
    low = settings.number("target.lower", "-inf" if lower is None else lower, infinite=True)
    high = settings.number("target.upper", "inf" if upper is None else upper, infinite=True)
    if not low < first < high:
        raise Refusal(
            f"target.start={first:g} must lie between target.lower={low:g} and "
            f"target.upper={high:g}, or the walk is over before it begins."
        )
    has_boundary = math.isfinite(low) or math.isfinite(high)
    return RandomWalk(
        specs.univariate("target.step", step),
        first,
        low,
        high,
        settings.integer("target.max_steps", max_steps, most=MAX_STEPS),
        has_boundary and not settings.flag("target.finite_horizon", finite_horizon),
    )


def process(
    function: Any, params: Any = None, max_steps: Any = 10_000, finite_horizon: Any = False
) -> Target:
    given = settings.mapping("target.params", params)
    return CustomProcess(
        instance_of("target.function", function, given),
        given,
        settings.integer("target.max_steps", max_steps, most=MAX_STEPS),
        not settings.flag("target.finite_horizon", finite_horizon),
    )


def instance_of(setting: str, given: Any, params: dict[str, Any]) -> Any:
    """A user's object: `given` itself, or what it returns if it is a class or a function."""
    if not (inspect.isclass(given) or inspect.isfunction(given)):
        return given
    with blamed_on(f"{setting}={name_of(given)}"):
        return given(**params)


def _dim(dim: Any, support: Any = None) -> int:
    """As given, or else as many as `support` has pairs."""
    if dim is None:
        has_pairs = settings.is_list(support) and len(support) and settings.is_list(support[0])
        dim = len(support) if has_pairs else 1
    return settings.integer("target.dim", dim, most=MAX_DIM)
