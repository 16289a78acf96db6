import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplers import targets
from samplers.core.moments import Weights
from samplers.estimands.mean import Integral, Mean
from samplers.estimands.quantile import Quantile
from samplers.estimands.variance import Variance

TARGET = targets.scipy("norm")
ESTIMANDS = [Mean(TARGET), Variance(TARGET), Quantile(TARGET, 0.3), Quantile(TARGET, 0.9)]
ESTIMANDS.append(Integral(TARGET).given_weights(absolute=True))


def merged(estimand, values, logs, cuts):
    parts = zip(np.split(values, cuts), np.split(logs, cuts), strict=True)
    summaries = [estimand.summarize(v, Weights.of(w), len(v)) for v, w in parts if len(v)]
    return functools.reduce(operator.add, summaries)


@given(
    st.sampled_from(ESTIMANDS),
    st.integers(0, 1000),
    st.lists(st.integers(0, 200), max_size=6).map(sorted),
    st.sampled_from([1e-100, 1.0, 1e100]),
    st.sampled_from([-300.0, 0.0, 300.0]),
)
def test_merging_gives_what_one_block_gives(estimand, seed, cuts, scale, shift):
    rng = np.random.default_rng(seed)
    values, logs = scale * rng.normal(3, 1, 200), rng.normal(shift, 1, 200)
    logs[rng.random(200) < 0.3] = -np.inf
    whole, parts = (merged(estimand, values, logs, each) for each in ([], cuts))
    assert estimand.value(parts) == pytest.approx(estimand.value(whole), rel=1e-9, abs=0)
    assert vars(estimand.terms(parts)) == pytest.approx(vars(estimand.terms(whole)), rel=1e-7)


def test_a_weighted_mean_and_its_error_are_the_textbooks():
    rng = np.random.default_rng(0)
    h, w = rng.normal(size=500), rng.random(500)
    summary, mean = merged(ESTIMANDS[0], h, np.log(w), [100, 130]), np.average(h, weights=w)
    assert ESTIMANDS[0].value(summary) == pytest.approx(mean)
    error = np.exp(ESTIMANDS[0].terms(summary).log_error)
    assert error == pytest.approx(np.linalg.norm(w * (h - mean)) / w.sum())


def test_a_tiny_variance_far_from_zero_keeps_its_digits():
    noise = 1e-6 * np.random.default_rng(0).normal(size=1000)
    summary = merged(ESTIMANDS[1], 1000 + noise, np.zeros(1000), [10, 500])
    assert ESTIMANDS[1].value(summary) == pytest.approx(noise.var(), rel=1e-6)


@pytest.mark.parametrize("p", [0.001, 0.5, 0.9])
def test_the_sketch_stays_small_and_far_finer_than_a_standard_error(p):
    estimand, values = Quantile(TARGET, p), np.random.default_rng(0).random(3_000_000)
    parts = (estimand.summarize(part, None, len(part)) for part in np.split(values, 60))
    sketch = functools.reduce(operator.add, parts)
    assert len(sketch.values) < 12_000
    exact = np.quantile(values, p, method="inverted_cdf")
    assert abs(estimand.value(sketch) - exact) < 0.02 * np.sqrt(p * (1 - p) / len(values))
