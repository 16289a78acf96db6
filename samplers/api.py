"""The library by itself: sample from a density, or estimate a number, in a line or two."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from samplers import targets
from samplers.core import settings
from samplers.core.arrays import Array
from samplers.core.errors import Refusal, shorten
from samplers.core.limits import MAX_WORKERS, all_cores
from samplers.core.result import Result, with_draws
from samplers.core.to_arviz import EqualDraws
from samplers.distributions.adapters import from_scipy
from samplers.distributions.base import Density, Target
from samplers.estimands.base import Estimand
from samplers.estimands.mean import Integral, LogNormalizer, Mean, Probability
from samplers.estimands.quantile import Quantile
from samplers.estimands.variance import Variance
from samplers.methods.adaptive_rejection import AdaptiveRejection
from samplers.methods.base import Method
from samplers.methods.choice import AutoMethod, Chooser, ExactFirst, select
from samplers.methods.importance import Importance, SelfNormalized
from samplers.methods.imported import Imported
from samplers.methods.inverse_cdf import InverseCdf
from samplers.methods.monte_carlo import MonteCarlo
from samplers.methods.problem import Problem, Tuner
from samplers.methods.ratio_of_uniforms import RatioOfUniforms
from samplers.methods.reduction.streaming import Listener
from samplers.methods.reduction.summary import Draws
from samplers.methods.rejection import Rejection
from samplers.methods.resampling import Resampling
from samplers.methods.task import Task
from samplers.model.data import rows_of
from samplers.model.pace import long_run
from samplers.model.workers import Workers, local_workers, steady_numerics
from samplers.plan import Plan
from samplers.proposals import Proposal, python
from samplers.run import Outcome, run, sample_exactly
from samplers.tuning.auto import Auto
from samplers.tuning.laplace import Laplace

Function = Callable[..., ArrayLike]

_EXACT: list[type[Method]] = [MonteCarlo, InverseCdf, Rejection, RatioOfUniforms, AdaptiveRejection]
_WEIGHTED: list[type[Method]] = [Importance, SelfNormalized, Resampling]
_TUNERS: dict[str, Callable[[Density], Tuner]] = {"auto": Auto, "laplace": Laplace}
_ESTIMANDS: dict[str, Callable[..., Estimand]] = {
    "mean": Mean,
    "variance": Variance,
    "quantile": Quantile,
    "probability": Probability,
    "integral": Integral,
    "log_normalizer": LogNormalizer,
}


def density(
    *,
    pdf: str | Function | None = None,
    logpdf: str | Function | None = None,
    support: ArrayLike | None = None,
    dim: int | None = None,
    params: dict[str, Any] | None = None,
    normalized: bool = False,
    names: Sequence[str] | None = None,
    vectorized: bool | str = "auto",
    on_failure: str = "refuse",
    cdf: str | None = None,
) -> Density:
    """A target known up to a constant, from a formula or a function of one point or many.

    `support` is `(low, high)`, or one such pair for each coordinate. `pdf="1"` makes
    `estimand="integral"` a plain integral. `cdf` is a formula for a distribution function.
    """
    if cdf is not None:
        with steady_numerics():
            return targets.formula(logpdf, pdf, params, support, dim, True, names, cdf)
    if isinstance(pdf, str) and pdf.strip() == "1" and logpdf is None and not normalized:
        return targets.flat(support, dim, names)
    setting, given = targets.one_of(logpdf, pdf)
    if not callable(given):
        return targets.formula(logpdf, pdf, params, support, dim, normalized, names)
    box = targets.flat(support, dim, names)
    return targets.computed(setting, given, params, box, normalized, vectorized, on_failure)


def joint(
    inputs: Mapping[str, Any], correlation: ArrayLike | None = None, correlation_of: str = "values"
) -> Density:
    """Named inputs. Each is a SciPy distribution, or a dict as `target.inputs` has them.

    `correlation` is pairs such as `[("a", "b", 0.5)]`, or a matrix, of values, ranks or scores.
    """
    with steady_numerics():
        return targets.joint(inputs, correlation, correlation_of)


def posterior(
    prior: Any,
    log_likelihood: Callable[..., Any],
    data: Any = None,
    *,
    params: dict[str, Any] | None = None,
    vectorized: bool | str = "auto",
    on_failure: str = "refuse",
) -> Density:
    """A prior times a likelihood, whose `estimand="log_normalizer"` is the log evidence.

    `prior` is a `joint(...)`, or the inputs for one. `log_likelihood` takes by name the parameters
    and the columns of `data`, a data frame or a dict, that it needs.
    """
    with steady_numerics():
        return targets.posterior(prior, log_likelihood, data, params, vectorized, on_failure)


def sample(
    target: Any, n: int = 100_000, *, proposal: Any = None, method: str | None = None, seed: int = 0
) -> Array:
    """`n` exact, independent draws, of shape `(n,)` or `(n, dim)`.

    `target` is a SciPy distribution or a `density(...)`. Left alone, the method is `rejection` if
    there is a `proposal`, and otherwise the simplest that can serve. Raises `Refusal`.
    """
    with steady_numerics():
        law = _target(target)
        name = method or (
            "rejection" if proposal is not None else _exact_method(law) or "rejection"
        )
        problem = _problem(law, proposal, _method(name, _EXACT, {}), LogNormalizer(law))
        plan = Plan.read(n, seed, 1, None, 0)
        collector = _Collector()
        sample_exactly(problem, plan, collector)
    return np.concatenate(collector.parts)


def estimate(
    target: Any,
    estimand: str = "mean",
    of: str | Function | None = None,
    *,
    p: float | None = None,
    proposal: Any = None,
    method: str | None = None,
    points: str = "random",
    n: int = 100_000,
    seed: int = 0,
    rtol: float | None = None,
    audit: bool | int = True,
    budget: int | None = None,
    model: Callable[..., Any] | None = None,
    params: dict[str, Any] | None = None,
    vectorized: bool | str = "auto",
    on_failure: str = "refuse",
    processes: int | None = None,
    chain: Any = None,
    given: str | None = None,
    controls: Sequence[Mapping[str, Any]] | None = None,
) -> Result:
    """Estimate a number, with its interval and a verdict on whether to believe it.

    `target` is a SciPy distribution or a `density(...)`. `of` is a formula or a function, and `p`
    a quantile's level. `proposal` is a SciPy distribution, `"auto"`, `"laplace"`, or an object with
    `sample(size, rng)` and `logpdf(x)`. `audit` may be a number of evaluations.

    `budget` caps all calls of your functions, and `processes` is how many share them. `model`
    returns named outputs for the formula `of`. `params`, `vectorized`, `on_failure`, `given` and
    `controls` are the estimand's settings of those names.
    `chain` starts the fit from MCMC draws: an array with a
    row for each, or a data frame or dict by name. Raises `Refusal`.
    """
    with steady_numerics():
        law = _target(target)
        if chain is not None:
            if not (proposal is None or settings.is_auto(proposal)):
                raise Refusal("chain is where proposal='auto' starts. Leave one of the two out.")
            proposal = Auto(law, chain=rows_of(chain, law.names, law.columns))
        options = {} if points == "random" else {"points": points}
        chosen: Method | Chooser
        if method is None and proposal is None and (exact := _exact_method(law)):
            chosen = ExactFirst(_method(exact, _EXACT, options))
        else:
            chosen = _method(method or AutoMethod.name, [*_EXACT, *_WEIGHTED, AutoMethod], options)
        own: dict[str, Any] = {"of": of, "p": p, "model": model, "params": params}
        own |= {"given": given, "controls": controls}
        own["vectorized"] = None if settings.is_auto(vectorized) else vectorized
        own["on_failure"] = None if on_failure == "refuse" else on_failure
        problem = _problem(law, proposal, chosen, _estimand(estimand, law, **own))
    plan = Plan.read(n, seed, 1, rtol, audit, budget)
    count = (
        all_cores()
        if processes is None
        else settings.integer("processes", processes, most=MAX_WORKERS)
    )
    with local_workers(count, processes=processes is not None) as workers:
        return _result_of(run(problem, plan, workers, _Warner()))


def diagnose(
    log_weights: ArrayLike,
    draws: ArrayLike | None = None,
    estimand: str | None = None,
    of: str | Function | None = None,
    *,
    p: float | None = None,
) -> Result:
    """The estimate and the draw-based verdict for weighted draws that another program made.

    The estimand is the mean of `draws`, or without them the log of the mean weight.
    """
    logs = np.asarray(log_weights, dtype=float)
    method = Imported(
        np.zeros(logs.size) if draws is None else np.asarray(draws, dtype=float), logs
    )
    name = estimand or ("log_normalizer" if draws is None else "mean")
    problem = Problem.pose(method.draws, None, method, _estimand(name, method.draws, of=of, p=p))
    return _result_of(run(problem, Plan(), Workers()))


def _result_of(outcome: Outcome) -> Result:
    if outcome.reduction.is_aimed:
        return outcome.result
    kept, columns = outcome.reduction.kept, outcome.problem.target.columns
    with steady_numerics():
        return with_draws(outcome.result, EqualDraws.of(kept.points, kept.log_weights, columns))


class _Warner(Listener):
    def foresaw(self, seconds: float, calls: int) -> None:
        warnings.warn(long_run(seconds, calls), stacklevel=2)


class _Collector(_Warner):
    wanted = 2**63

    def started(self, n: int) -> None:
        self.parts: list[Array] = []

    def drew(self, count: int, draws: Draws | None) -> None:
        self.parts += [draws.points] if draws else []


def _target(given: Any) -> Density:
    if found := given if isinstance(given, Density) else from_scipy(given):
        return found
    raise Refusal(
        f"The target, {shorten(given)}, is not a SciPy distribution. For a formula or a function, "
        "say which it gives: samplers.density(pdf=...) or samplers.density(logpdf=...)."
    )


def _exact_method(target: Density) -> str | None:
    if target.distribution():
        return "monte_carlo"
    is_proper_line = target.dim == 1 and not target.is_flat
    return "inverse_cdf" if is_proper_line else None


def _method(name: str, allowed: Sequence[Any], given: dict[str, Any]) -> Any:
    by_name = {each.name: each for each in allowed}
    make = by_name[settings.choice("method", name, by_name)]
    return make(**settings.mapping("method", given, inspect.signature(make).parameters))


def _estimand(name: str, target: Target, **offered: Any) -> Estimand:
    make = _ESTIMANDS[settings.choice("estimand", name, _ESTIMANDS)]
    given = {key: value for key, value in offered.items() if value is not None}
    known = inspect.signature(make).parameters.keys() & offered.keys()
    return make(target, **settings.mapping("estimand", given, known))


def _problem(target: Density, given: Any, method: Method | Chooser, estimand: Estimand) -> Problem:
    proposal: Proposal | Tuner | None = None
    selection = select(method, Task(target, None, estimand))
    if selection.takes_proposal(target):
        if given is None or isinstance(given, str):
            proposal = _TUNERS[settings.choice("proposal", given or "auto", _TUNERS)](target)
        else:
            proposal = given if isinstance(given, Tuner) else python(target, given)
    elif given is not None:
        raise Refusal(
            f"method={selection.method.name} takes no proposal. Leave one of the two out."
        )
    return Problem.pose(target, proposal, method, estimand)
