"""The library by itself: sample from a density, or estimate a number, in a line or two."""

from __future__ import annotations  # so that `help` shows the names of types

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
    """A target known up to a constant, from a formula or a function.

    Parameters
    ----------
    pdf, logpdf : str or callable
        The density or its log; give one. `pdf="1"` makes `estimand="integral"` a plain integral.
    support : array_like, optional
        `(low, high)`, or one such pair for each coordinate. By default the whole space.
    dim : int, optional
        The number of coordinates. By default that of `support` or `names`, or else 1.
    params : dict, optional
        Constants for the formula, or keyword arguments for the function.
    normalized : bool
        Whether the density integrates to 1. The run checks this claim.
    names : sequence of str, optional
        A name for each coordinate.
    vectorized : bool or "auto"
        Whether the function takes many points along a first axis. By default a few calls find out.
    on_failure : {"refuse", "zero"}
        Whether a call that raises or gives NaN stops the run, or has density zero.
    cdf : str, optional
        A formula for a distribution function of one variable, in place of `pdf` and `logpdf`.

    Returns
    -------
    Density
        A target for `estimate` and `sample`.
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
    """A target made of named inputs.

    Parameters
    ----------
    inputs : mapping
        For each name a frozen SciPy distribution, or a dict such as
        `{"name": "lognorm", "mean": 5, "cv": 0.1}`, with the keys of `target.inputs` in a config.
    correlation : array_like, optional
        Triples such as `[("a", "b", 0.5)]`, or a matrix. A Gaussian copula joins the inputs.
    correlation_of : {"values", "ranks", "scores"}
        Whether those are Pearson's correlations, Spearman's, or those of the normal scores.

    Returns
    -------
    Density
        A normalized target for `estimate` and `sample`.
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
    """A prior times a likelihood. Its `estimand="log_normalizer"` is the log evidence.

    Parameters
    ----------
    prior : Density or mapping
        A `joint(...)`, or the inputs for one.
    log_likelihood : callable
        Takes by name the parameters, and the columns of `data`, that it needs.
    data : data frame or dict, optional
        Named columns of numbers.
    params : dict, optional
        Further keyword arguments for `log_likelihood`.
    vectorized : bool or "auto"
        Whether the function takes many points along a first axis. By default a few calls find out.
    on_failure : {"refuse", "zero"}
        Whether a call that raises or gives NaN stops the run, or has likelihood zero.

    Returns
    -------
    Density
        A target for `estimate` and `sample`.
    """
    with steady_numerics():
        return targets.posterior(prior, log_likelihood, data, params, vectorized, on_failure)


def sample(
    target: Any, n: int = 100_000, *, proposal: Any = None, method: str | None = None, seed: int = 0
) -> Array:
    """Exact, independent draws from a target.

    Parameters
    ----------
    target : Density or frozen SciPy distribution
        What to draw from.
    n : int
        The number of draws.
    proposal : optional
        The source of candidates for rejection, in any form that `estimate` takes.
    method : str, optional
        "monte_carlo", "inverse_cdf", "rejection", "ratio_of_uniforms" or "adaptive_rejection". By
        default it is "rejection" if there is a proposal, and otherwise the simplest that can serve.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    ndarray of shape (n,) or (n, dim)

    Raises
    ------
    Refusal
        If an argument is invalid, or the method cannot serve this target.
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

    Parameters
    ----------
    target : Density or frozen SciPy distribution
        From `density`, `joint` or `posterior`.
    estimand : {"mean", "variance", "quantile", "probability", "integral", "log_normalizer"}
        What to estimate.
    of : str or callable, optional
        The quantity, as a formula or a function; by default the variable itself. For a probability it is
        a condition, or a function that returns booleans or a margin whose event is `margin <= 0`.
    p : float, optional
        The level of a quantile.
    proposal : optional
        "auto", "laplace", a frozen SciPy distribution, or an object with `sample(size, rng)` and
        `logpdf(x)`. A method that needs one takes "auto" by default.
    method : str, optional
        One that `sample` takes, or "importance", "self_normalized", "resampling" or "auto". With no
        method and no proposal, the draws are exact wherever those can serve. Otherwise it is "auto".
    points : {"random", "sobol", "antithetic"}
        The uniforms that the draws are made from.
    n : int
        The number of draws. Under `rtol` or `budget` it is a cap.
    seed : int
        The same seed gives the same result.
    rtol : float, optional
        Stop once the standard error is this share of the estimate.
    audit : bool or int
        Whether to look for what the draws may have missed, or the most evaluations to spend on that.
    budget : int, optional
        The most calls of your functions, in all stages together. With none, it caps the evaluations.
    model : callable, optional
        Returns a mapping of named outputs, which the formulas `of` and `given` may use.
    params : dict, optional
        Constants for the formulas, and keyword arguments for `of` or `model`.
    vectorized : bool or "auto"
        Whether the function takes many points along a first axis. By default a few calls find out.
    on_failure : {"refuse", "hit", "miss"}
        Whether a call that raises or gives NaN stops the run, counts as the event, or as its absence.
    processes : int, optional
        The number of worker processes that share the calls. By default they are made in this one.
    chain : array_like, data frame or dict, optional
        MCMC draws from the target, a row for each, from which the fit of "auto" starts.
    given : str, optional
        A condition, which makes the estimand conditional on it.
    controls : sequence of dict, optional
        Control variates, each as `{"of": formula, "mean": its known mean}`.

    Returns
    -------
    Result
        Its chief fields are `estimate`, `std_error`, `ci_low`, `ci_high`, `verdict` and `findings`.

    Raises
    ------
    Refusal
        If an argument is invalid, or the problem cannot be run as it is posed.

    Examples
    --------
    >>> from scipy import stats
    >>> result = estimate(stats.norm(), "probability", "x > 6")
    >>> f"{result.estimate:.0e}", result.verdict
    ('1e-09', 'reliable')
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
    """The estimate and the verdict for weighted draws that another program made.

    There are no densities to audit, so the verdict rests on the draws alone.

    Parameters
    ----------
    log_weights : array_like of shape (n,)
        The log of the target's density over the proposal's, at each draw.
    draws : array_like of shape (n,) or (n, dim), optional
        The draws themselves.
    estimand : str, optional
        As for `estimate`. By default "mean", or with no draws "log_normalizer".
    of : str or callable, optional
        The quantity, as for `estimate`.
    p : float, optional
        The level of a quantile.

    Returns
    -------
    Result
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
