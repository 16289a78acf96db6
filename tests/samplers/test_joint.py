"""Named inputs."""

import numpy as np
import pytest
from scipy import stats

from samplers import Refusal, density, estimate, joint, sample, targets
from samplers.distributions.adapters import from_scipy
from tests.harness import P_VALUE, SIGMAS, assert_estimates

LOGNORMAL = {"name": "lognorm", "mean": 1, "cv": 1}
COIN = {"values": [0, 1], "weights": [0.7, 0.3]}
EVERY_KIND = {
    "open": COIN,
    "height": {"name": "gamma", "mean": "2 + open", "sd": 0.5},
    "waves": {
        "name": "norm",
        "params": {"loc": "height", "scale": "1/2"},
        "size": 2,
        "support": [0, "inf"],
    },
    "count": {"name": "poisson", "params": {"mu": "height"}},
    "knots": {"name": "uniform", "size": 3, "ordered": True},
    "share": {"name": "dirichlet", "params": {"alpha": [1, 2, 5]}},
}


@pytest.mark.parametrize(
    "name",
    [
        "norm",
        "lognorm",
        "gumbel_r",
        "gumbel_l",
        "weibull_min",
        "gamma",
        "uniform",
        "logistic",
        "laplace",
        "invgamma",
        "invweibull",
        "beta",
    ],
)
def test_a_family_by_its_mean_and_spread(name):
    law = targets.scipy(name, mean=0.4, cv=0.3)
    frozen = getattr(stats, name)(**law.spec()["params"])
    assert (frozen.mean(), frozen.std()) == pytest.approx((0.4, 0.12), rel=1e-9)


@pytest.mark.parametrize("kind", ["values", "ranks"])
@pytest.mark.parametrize("second", [{"name": "gumbel_r"}, COIN], ids=["continuous", "discrete"])
def test_the_draws_have_the_stated_correlation(kind, second):
    inputs = joint(
        {"a": {"name": "lognorm", "mean": 1, "cv": 0.5}, "b": second}, [("a", "b", 0.5)], kind
    )
    measure = stats.pearsonr if kind == "values" else stats.spearmanr
    found = [measure(*part.T).statistic for part in np.split(sample(inputs, 200_000, seed=0), 20)]
    assert abs(np.mean(found) - 0.5) < SIGMAS * stats.sem(found)


def test_a_copula_of_lognormals_has_its_closed_form():
    inputs, points = (
        joint({"a": LOGNORMAL, "b": LOGNORMAL}, [[1, 0.6], [0.6, 1]]),
        np.array([[0.5, 3], [2, 1]]),
    )
    logs = stats.multivariate_normal([-np.log(2) / 2] * 2, np.log([[2, 1.6], [1.6, 2]]))
    np.testing.assert_allclose(
        inputs.logpdf(points), logs.logpdf(np.log(points)) - np.log(points).sum(axis=1), rtol=1e-7
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"proposal": "auto"},
        {"method": "rejection"},
        {"method": "resampling"},
        {"points": "sobol"},
    ],
    ids=str,
)
def test_every_kind_of_input_by_every_method(settings):
    result = estimate(
        joint(EVERY_KIND),
        "mean",
        "open + count + 4*knots[0] + 8*share[2] + sum(share)",
        n=20_000,
        **settings,
    )
    assert_estimates(result, 0.3 + 2.3 + 1 + 5 + 1)
    assert result.verdict == "reliable"


def test_a_rare_event_of_discrete_and_continuous_inputs():
    inputs = joint({"open": COIN, "load": {"name": "norm", "size": 2}})
    result = estimate(inputs, "probability", "open + sum(load) > 8", proposal="auto", n=20_000)
    assert_estimates(result, 0.3 * stats.norm.sf(7 / 2**0.5) + 0.7 * stats.norm.sf(8 / 2**0.5))


def test_ordered_and_dependent_inputs_are_normalized():
    inputs = joint(
        {
            "s": {"name": "uniform", "params": {"loc": 1}},
            "k": {"name": "norm", "params": {"scale": "s"}, "size": 2, "ordered": True},
        }
    )
    assert_estimates(
        estimate(inputs, "integral", "1", proposal=stats.norm([1.5, -1, 1], [0.5, 2.5, 2.5])), 1
    )


def test_scores_survive_the_trip_to_points_and_back():
    smooth = joint(
        {key: EVERY_KIND[key] for key in ("knots", "share")}
        | {"a": LOGNORMAL, "b": {"name": "gamma", "mean": "a", "cv": 0.2}}
    )
    z = np.random.default_rng(0).uniform(-4, 4, (200, smooth.free))
    np.testing.assert_allclose(smooth.scores(smooth.place(z)), z, atol=1e-4)


@pytest.mark.parametrize(
    ("inputs", "correlation", "says"),
    [
        ({"a": LOGNORMAL, "b": LOGNORMAL}, [("a", "b", -0.8)], r"between -0\.5 and 1"),
        ({"a": LOGNORMAL, "b": {"name": "cauchy"}}, [("a", "b", 0.1)], "correlation_of=ranks"),
        ({"a": LOGNORMAL, "b": LOGNORMAL}, [("a", "load", 0.1)], "load, which is not an input"),
        ({"a": LOGNORMAL, "b": LOGNORMAL}, [[1, 0.2], [0.3, 1]], "symmetric"),
        ({"P": {"name": "norm", "size": 3}}, [("P", "P", -0.9)], "contradict"),
        ({"a": {"name": "norm", "params": {"loc": "b"}}, "b": LOGNORMAL}, None, "move b above"),
        (
            {"a": {"name": "norm"}, "b": {"name": "norm", "params": {"scale": "a"}}},
            None,
            "input b.*at the draw a = -",
        ),
        ({"a": {"name": "lognorm", "mean": -1, "sd": 1}}, None, "out of range"),
        ({"a": {"name": "norm", "mean": 1}}, None, "sd or cv"),
        ({"log_weight": LOGNORMAL}, None, "reserved"),
        ({"wind speed": LOGNORMAL}, None, "cannot be a name"),
    ],
)
def test_refusals(inputs, correlation, says):
    with pytest.raises(Refusal, match=says):
        sample(joint(inputs, correlation), 100)


def test_a_declared_name_hides_a_built_in_one():
    target = density(logpdf="-(e - 3)^2/2 - (x + 1)^2/2", names=["e", "x"])
    assert_estimates(estimate(target, "mean", "e + 2*x + x0", n=10_000), 4)


def levy_stable_in_s0():
    law = stats.levy_stable(1.5, 0.8)
    law.parameterization = "S0"
    return law


@pytest.mark.parametrize(
    "law",
    [
        stats.vonmises_line(1, loc=1, scale=2),
        stats.truncate(stats.Normal(), 10, 39),
        levy_stable_in_s0(),
    ],
    ids=["vonmises", "truncated", "stable"],
)
def test_scipys_laws_are_drawn_as_their_own_distribution_functions_say(law):
    assert stats.kstest(sample(law, 300, seed=0), law.cdf).pvalue > P_VALUE


def test_a_new_style_law_with_a_parameter_for_each_coordinate():
    law, points = from_scipy(stats.Normal(mu=[0, 1], sigma=[2, 3])), np.array([[0.5, 2.0]])
    assert law.logpdf(points) == pytest.approx(stats.norm([0, 1], [2, 3]).logpdf(points).sum())


def test_a_covariance_need_only_be_symmetric_up_to_rounding():
    assert targets.multivariate_normal([0, 0], [[1, 1e-17], [-2e-17, 2]]).dim == 2
    with pytest.raises(Refusal, match="symmetric"):
        targets.multivariate_normal([0, 0], [[1, 0.1], [0.2, 2]])


def test_scores_reach_far_into_the_tails_of_any_input():
    inputs = joint({"a": stats.Normal(), "b": stats.poisson(2)})
    assert_estimates(
        estimate(inputs, "mean", "exp(2.3*b)", proposal="auto", n=20_000), np.exp(2 * np.expm1(2.3))
    )
    assert_estimates(
        estimate(inputs, "probability", "a > 9", proposal="auto", n=20_000), stats.norm.sf(9)
    )


def test_a_strong_correlation_of_two_coins():
    coins = joint({"a": {"values": [0, 1]}, "b": {"values": [0, 1]}}, [("a", "b", 0.97)])
    assert_estimates(estimate(coins, "probability", "a != b", audit=False), 0.015)


def test_a_dependent_input_cut_far_in_its_tail():
    far = {"name": "norm", "params": {"loc": "0*a"}, "support": [8, "inf"]}
    inputs = joint({"a": {"name": "norm"}, "b": far}, [("a", "b", 0.5)], "scores")
    assert_estimates(
        estimate(inputs, "mean", "a", proposal=stats.t(5, [0, 8.1], [1.5, 0.2]), audit=False), 0
    )
    with pytest.raises(Refusal, match="out of range"):
        sample(joint({"a": {"name": "norm"}, "b": far | {"support": [80, 81]}}), 10)
