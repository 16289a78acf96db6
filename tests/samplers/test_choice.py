"""`method=auto`, and what a run does when no method is named."""

import numpy as np
import pytest
from scipy import stats

from samplers import density, estimate, joint, posterior
from tests.harness import assert_estimates

NORMAL, Q = stats.norm(), stats.norm.sf
BELL = density(logpdf="-sum(x^2)/2", dim=2)


@pytest.mark.parametrize(
    ("target", "estimand", "of", "method", "truth"),
    [
        (NORMAL, "probability", "x > 4", "importance", Q(4)),
        (BELL, "mean", "x0^2", "self_normalized", 1),
        (BELL, "log_normalizer", None, "importance", np.log(2 * np.pi)),
        (density(pdf="1", support=(0, 1), dim=2), "integral", "x0*x1", "importance", 1 / 4),
    ],
)
def test_auto(target, estimand, of, method, truth):
    result = estimate(target, estimand, of, method="auto", n=5000)
    assert (result.method, result.verdict) == (method, "reliable")
    assert_estimates(result, truth)


@pytest.mark.parametrize(
    ("question", "method", "truth"),
    [
        ({"estimand": "probability", "of": "x > 1"}, "monte_carlo", Q(1)),
        ({"estimand": "probability", "of": "x > 7"}, "importance", Q(7)),
        ({"estimand": "quantile", "p": 0.9}, "monte_carlo", NORMAL.ppf(0.9)),
        ({"estimand": "quantile", "p": 1e-9}, "importance", NORMAL.ppf(1e-9)),
        ({"given": "x > 5"}, "importance", NORMAL.pdf(5) / Q(5)),
    ],
)
def test_draws_are_exact_wherever_those_can_serve(question, method, truth):
    result = estimate(NORMAL, **question, n=5000)
    assert (result.method, result.verdict) == (method, "reliable")
    assert_estimates(result, truth)


def test_giving_up_exact_draws_calls_no_point_twice_and_keeps_to_the_budget():
    called = []

    def margin(a, b):
        called.append((a, b))
        return 6 - a - b

    inputs = joint({"a": NORMAL, "b": NORMAL})
    result = estimate(inputs, "probability", margin, budget=2000, vectorized=False)
    assert len(set(called)) == len(called) == result.model_calls <= 2000
    assert (result.method, result.verdict) == ("importance", "reliable")
    assert_estimates(result, Q(6 / np.sqrt(2)))


def test_a_posterior_needs_no_method():
    model = posterior({"a": NORMAL, "b": NORMAL}, lambda a, b: NORMAL.logpdf(2 - a - b))
    assert_estimates(estimate(model, "mean", "a", n=3000), 2 / 3)


def test_an_event_that_cannot_happen_still_gets_a_bound():
    result = estimate(stats.uniform(), "probability", "x > 2", n=1000)
    assert (result.estimate, result.method) == (0, "monte_carlo") and result.ci_high < 0.01
