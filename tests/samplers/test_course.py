"""A course's exercises, as they stand in the book."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from examples.tracking_filter import Drifting
from samplers import Refusal, density, estimate, proposals, targets
from samplers.core import settings
from samplers.core.errors import nearest
from samplers.estimands.mean import Integral, LogNormalizer, Mean, Probability
from samplers.methods.importance import Importance
from samplers.methods.inverse_cdf import InverseCdf
from samplers.methods.sequential import Sequential
from samplers.model.formula.plain import ARITIES
from samplers.tuning.auto import Auto
from tests.harness import assert_covers, assert_estimates, assert_follows, codes, solve

NORMAL, UNIT = stats.norm(), stats.uniform()


def assert_sound(result, truth):
    assert result.verdict == "reliable"
    assert_estimates(result, truth)


@pytest.mark.parametrize(
    ("text", "value"),
    [("2*pi", math.tau), ("-1/3", -1 / 3), ("2^10", 1024), ("sqrt(2)/e", 2**0.5 / math.e)],
)
def test_a_constant_is_a_number(text, value):
    assert settings.number("a", text) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["1/0", "x + 1", "2pi", "9^9^9", "__import__('os')", "pi.real", "True"]
)
def test_what_is_no_constant(text):
    with pytest.raises(Refusal, match="is not a number"):
        settings.number("a", text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("mean(cumsum(x))", 2 / 3),
        ("max(cumsum(x) - mean(x))", 2 - 2 / 3),
        ("all(x > -3) + 2*any(x > 3) + 4*any(cumsum(x) < 0)", 5),
        ("phi(x0) + atan(x0) + gamma(x2)", stats.norm.pdf(1) + math.pi / 4 + 2),
    ],
)
def test_functions_over_coordinates(text, value):
    formula = targets.flat(dim=3).formula("of", text, None)
    assert formula(np.array([[1.0, -2, 3]])) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "exp(-x^2)*sin(x)/(1 + x^x)",
        "sqrt(x) + log1p(abs(1 - x)) - atan(tanh(x))*cos(x)",
        "Phi(x)*phi(x) + log_Phi(-x) + tan(x/3) + gamma(x) - gammaln(x)",
        "min(x, x^2, 1) + max(2*x, 1)*(x > 0.5) + where(x < 1, log(x), floor(x))",
    ],
)
def test_a_formulas_slope(text):
    formula, x = targets.flat().formula("of", text, None), np.array([0.3, 0.8, 1.7])
    assert formula.slope()(x) == pytest.approx(
        (formula(x + 1e-6) - formula(x - 1e-6)) / 2e-6, abs=1e-6
    )


@pytest.mark.parametrize(
    ("cdf", "support", "law"),
    [
        ("1 - exp(-x^2)", (0, "inf"), stats.weibull_min(2)),
        ("exp(x)/(1 + exp(x))", None, stats.logistic()),
        ("1/2 + atan(x)/pi", None, stats.cauchy()),
        ("max(0, min(sqrt(abs(x))*(x > 0), 1))", None, stats.beta(0.5, 1)),
        ("1 - 0.9^floor(x)", (0, "inf"), stats.geom(0.1)),
        ("where(x <= 1, 0.7, 1)", (0, 1.5), stats.bernoulli(0.3)),
    ],
)
def test_a_target_by_its_distribution_function(cdf, support, law):
    target = density(cdf=cdf, support=support)
    outcome = solve(target, InverseCdf(), Probability(target, "x <= 1"))
    assert_follows(outcome, law)
    assert outcome.result.reference == pytest.approx(law.cdf(1))


@pytest.mark.parametrize(
    ("cdf", "support", "words"),
    [
        ("exp(-x)", (0, "inf"), "falls"),
        ("1 - exp(-x)", None, "outside"),
        ("x/2", (0, 1), "stays below 1"),
    ],
)
def test_what_is_no_distribution_function(cdf, support, words):
    with pytest.raises(Refusal, match=words):
        density(cdf=cdf, support=support)


def test_a_proposal_by_a_formula():
    target = targets.flat((0, 1))
    result = solve(
        target, Importance(), Integral(target, "exp(x)"), proposals.formula(target, "1 + x")
    ).result
    assert_sound(result, math.e - 1)
    second = integrate.quad(lambda x: 1.5 * math.exp(2 * x) / (1 + x), 0, 1)[0]
    assert result.exact_variance == pytest.approx(second - (math.e - 1) ** 2)
    with pytest.raises(Refusal, match=r"proposal\.support"):
        proposals.formula(target, "x - 0.5")


SHORTFALL = stats.truncnorm(4, np.inf)


@pytest.mark.parametrize(
    ("estimand", "own", "truth"),
    [
        ("mean", {}, SHORTFALL.mean()),
        ("variance", {}, SHORTFALL.var()),
        ("quantile", {"p": 0.9}, SHORTFALL.ppf(0.9)),
        ("probability", {"of": "x > 4.5"}, SHORTFALL.sf(4.5)),
    ],
)
def test_conditional_estimands(estimand, own, truth):
    result = estimate(NORMAL, estimand, given="x > 4", proposal="auto", n=10_000, **own)
    assert_sound(result, truth)
    assert result.reference == pytest.approx(truth, rel=1e-6) and result.std_error < 0.05 * truth


def test_conditional_intervals_cover():
    own = {"of": "log(x)", "given": "x > 1", "n": 2000, "audit": False}
    results = [estimate(NORMAL, seed=seed, **own) for seed in range(100)]
    assert_covers(results, stats.truncnorm(1, np.inf).expect(math.log))


def test_a_strict_condition_on_a_count():
    law = stats.poisson(3)
    result = estimate(law, given="x > 4", n=10_000)
    assert_sound(result, truth := law.expect(lb=5, conditional=True))
    assert result.reference == pytest.approx(truth)


def test_a_condition_on_a_models_output_costs_no_second_call():
    calls = []

    def model(x):
        calls.append(len(x))
        return {"loss": x.sum(axis=1) / 3**0.5}

    own = {"model": model, "vectorized": True, "proposal": "auto", "budget": 20_000}
    result = estimate(stats.norm(np.zeros(3)), "mean", "loss", given="loss > 4", **own)
    assert_sound(result, SHORTFALL.mean())
    assert sum(calls) == result.model_calls <= 20_000


def test_a_condition_that_never_holds():
    result = estimate(UNIT, given="x > 2", n=1000)
    assert result.estimate is None and "estimand.given" in result.findings[0].message


@pytest.mark.slow
@pytest.mark.parametrize("own", [{}, {"proposal": stats.beta(0.9, 0.8)}, {"points": "antithetic"}])
def test_controlled_intervals_cover(own):
    own |= {"controls": [{"of": "x^2", "mean": "1/3"}], "n": 2000, "audit": False}
    results = [estimate(UNIT, "mean", "exp(x)", seed=seed, **own) for seed in range(100)]
    assert_covers(results, math.e - 1)
    assert results[0].variance < 0.02  # of 0.24


def test_a_control_for_an_integral_and_for_a_probability():
    own = {"proposal": stats.expon(), "controls": {"of": "exp(-2*x)", "mean": 0.5}, "n": 10_000}
    result = estimate(density(pdf="1", support=(0, "inf")), "integral", "exp(-2*x)*cos(x/4)", **own)
    assert_sound(result, 2 / (4 + 1 / 16))
    controls = [{"of": "x > 1", "mean": NORMAL.sf(1)}]
    result = estimate(NORMAL, "probability", "x > 1.05", controls=controls, n=10_000)
    assert_sound(result, NORMAL.sf(1.05))
    assert result.variance < 0.02


@pytest.mark.parametrize(
    ("dim", "mean", "is_wrong"),
    [(1, 0.501, True), (1, 0.5, False), (3, 0.502, True), (3, 0.5, False)],
)
def test_a_control_with_the_wrong_mean(dim, mean, is_wrong):
    result = estimate(
        stats.uniform(np.zeros(dim)), "mean", "exp(x0)", controls=[{"of": "x0", "mean": mean}]
    )
    assert ("wrong_control" in codes(result)) == is_wrong
    assert dim > 1 or result.reference == pytest.approx(math.e - 1)


@pytest.mark.parametrize(
    ("estimand", "of", "truth", "ratio"),
    [
        ("mean", "exp(x)", math.e**0.5, 1 - 1 / math.e),
        ("mean", "x^2", 1, 2),
        ("probability", "x > 0.1", NORMAL.sf(0.1), 0.148),
    ],
)
def test_antithetic_pairs(estimand, of, truth, ratio):
    results = [
        estimate(NORMAL, estimand, of, points="antithetic", n=4001, seed=seed, audit=False)
        for seed in range(100)
    ]
    assert_covers(results, truth)
    plain = estimate(NORMAL, estimand, of, n=10).monte_carlo_variance
    variances = np.array([each.variance for each in results]) / plain
    assert abs(variances.mean() - ratio) < 4.5 * variances.std() / 10


def kalman(model):
    mean = variance = log_evidence = 0.0
    for seen in model.seen:
        mean, variance = model.memory * mean, model.memory**2 * variance + 1
        log_evidence += stats.norm.logpdf(seen, mean, math.sqrt(variance + 1))
        mean, variance = mean + variance / (variance + 1) * (seen - mean), variance / (variance + 1)
    return mean, log_evidence


@pytest.mark.slow
def test_a_particle_filter_agrees_with_kalmans():
    target = targets.process(Drifting, {"count": 20}, normalized=False)
    for estimand, truth in zip((Mean, LogNormalizer), kalman(Drifting(20)), strict=True):
        outcome = solve(target, Sequential(0.5), estimand(target), replicates=40)
        assert_covers(outcome.replicates, truth)
        assert outcome.result.replicates["reliable"] >= 34


def test_a_filter_with_too_few_particles_says_so():
    target = targets.process(Drifting, {"count": 400}, normalized=False)
    assert "low_ess" in codes(solve(target, Sequential(0.5), LogNormalizer(target), n=2000).result)


class Survivor:
    """Each of 40 steps kills a path with chance one half."""

    def start(self, size):
        return np.zeros(size)

    def step(self, state, rng):
        return state + 1, np.where(rng.random(len(state)) < 0.5, -np.inf, 0), state == 39


def test_resampling_replaces_paths_that_die():
    target = targets.process(Survivor)
    assert_sound(solve(target, Sequential(0.1), LogNormalizer(target)).result, -40 * math.log(2))


@pytest.mark.parametrize(
    ("step", "count", "level", "truth"),
    [
        ({"name": "uniform"}, 10, 9, 1 / math.factorial(10)),
        ({"name": "cauchy"}, 10, 1e6, stats.cauchy.sf(1e5)),
        ({"name": "poisson", "params": {"mu": 30}}, 5, 219.5, stats.poisson.sf(219, 150)),
    ],
)
def test_auto_for_bounded_heavy_and_counted_steps(step, count, level, truth):
    walk = targets.random_walk(step, max_steps=count)
    result = solve(walk, Sequential(), Probability(walk, f"x > {level}"), Auto(walk.step)).result
    assert_sound(result, truth)
    assert result.std_error < 0.06 * truth


@pytest.mark.parametrize(
    ("word", "known", "guess"),
    [
        ("cdf", ["pdf", "logpdf"], None),
        ("formula", ["normal", "uniform"], None),
        ("x3", ["x1", "x2"], None),
        ("max", ["min"], None),
        ("trunnorm", ["truncnorm", "norm"], "truncnorm"),
        ("sede", ["seed", "n"], "seed"),
        ("lognormal", ["lognorm", "norm"], "lognorm"),
    ],
)
def test_a_guess_has_the_same_meaning(word, known, guess):
    assert nearest(word, known).startswith(f"Did you mean {guess}?" if guess else "The choices")


def test_no_other_function_is_offered_for_one_that_is_missing():
    for word in ("sinh", "cosh", "asin", "log2", "erf", "gammainc", "expit", "cumprod", "sec"):
        assert "Did you mean" not in nearest(word, ARITIES, strict=True)
    assert "Did you mean sqrt" in nearest("sqtr", ARITIES, strict=True)


def test_the_default_method_names_one_that_can_serve():
    with pytest.raises(Refusal, match="method=importance"):
        estimate(density(pdf="1", support=(0, "inf")), "integral", "exp(-x)", method="rejection")
    with pytest.raises(Refusal, match="method=importance"):
        estimate(density(pdf="1/x", support=(1, "inf")), "integral", "exp(-x)", method="rejection")


def test_jumps_too_small_for_floats_that_matter():
    target = density(cdf="1 - 0.5^floor(x)", support=(0, "inf"))
    result = estimate(target, "mean", "1.9^x", proposal="auto", n=4000)
    assert result.verdict == "unreliable" and result.reference is None
    assert_sound(estimate(target, n=4000), 2)


def test_antithetic_pairs_across_an_atom_or_a_step():
    own = {"points": "antithetic", "n": 2000, "audit": False}
    results = [
        estimate(stats.poisson(3), "quantile", p=0.645, seed=seed, **own) for seed in range(40)
    ]
    assert sum(each.ci_low <= 3 <= each.ci_high for each in results) >= 36
    for seed in range(20):
        result = estimate(stats.norm([0, 0]), "mean", "x1 + (x0 > 0.001)", seed=seed, **own)
        assert_estimates(result, NORMAL.sf(0.001))


def test_the_weight_is_no_control_where_the_proposal_covers_only_a_tail():
    own = {"proposal": stats.expon(3, 1 / 3), "controls": [{"of": "x > 3", "mean": NORMAL.sf(3)}]}
    assert_sound(estimate(NORMAL, "mean", "x*(x > 3)", n=4000, **own), NORMAL.pdf(3))


@pytest.mark.parametrize(("low", "high"), [(1, 1.001), (35, math.inf)])
def test_a_condition_that_is_narrow_or_far(low, high):
    result = estimate(NORMAL, given=f"{low} < x < {high}", proposal="auto", n=4000)
    assert_estimates(result, stats.truncnorm(low, high).mean())
