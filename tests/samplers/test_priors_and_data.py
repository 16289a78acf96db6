"""What a posterior may be given, and what is said of it."""

import numpy as np
import pytest
from scipy import special, stats

import samplers
from pipeline.reading.data_file import read_data
from samplers import Refusal
from samplers.model.data import columns_for
from tests.harness import assert_estimates

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ's, on import

NORMAL, Y = {"name": "norm"}, np.array([1.0, 2, 0.5])


def evidence(target, budget=2000, **settings):
    return samplers.estimate(target, "log_normalizer", proposal="auto", budget=budget, **settings)


def test_a_priors_formulas_see_params():
    prior = {
        "a": {"name": "norm", "params": {"loc": "means", "scale": "2*width"}},
        "b": {"name": "norm", "mean": "a[0] + shift", "sd": "width"},
    }
    params = {"width": 1.5, "shift": 1, "means": [0, 5]}
    target = samplers.posterior(prior, lambda b, shift: 0.0 * shift, params=params)
    expected = stats.norm.logpdf([1, 2, 3], [0, 5, 2], [3, 3, 1.5]).sum()
    assert target.logpdf([1, 2, 3]) == pytest.approx(expected) and "shift = 1" in str(target)


def test_a_multivariate_normal_prior():
    cov = np.array([[2, 0.8], [0.8, 1]])
    target = samplers.posterior(
        {"b": {"mean": [0, 1], "cov": cov.tolist()}},
        lambda b: stats.norm.logpdf(Y[:2], b).sum(axis=-1),
    )
    assert_estimates(
        evidence(target), stats.multivariate_normal([0, 1], cov + np.eye(2)).logpdf(Y[:2])
    )


def test_several_sets_of_shares_are_refused():
    with pytest.raises(Refusal, match="takes no size"):
        samplers.joint({"p": {"name": "dirichlet", "params": {"alpha": [1, 1, 1]}, "size": 3}})


def test_words_arrive_as_whole_numbers():
    def log_likelihood(m, arm):
        assert arm.tolist() == [1, 0, 1]
        return -((m - arm) ** 2).sum()

    target = samplers.posterior(
        {"m": NORMAL}, log_likelihood, {"arm": ["treated", "control", "treated"]}
    )
    result = evidence(target)
    assert result.verdict == "reliable" and not result.failed_calls
    assert result.findings[0].message == "The column arm is 0 for control, 1 for treated."


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["a", "NA"], "line 3.*missing"),
        (["12 kg", "9 kg"], "bare numbers"),
        (["1", "one"], "line 3"),
    ],
)
def test_cells_that_are_no_categories(tmp_path, cells, words):
    (tmp_path / "d.csv").write_text("arm,y\n" + "".join(f"{cell},1\n" for cell in cells))
    with pytest.raises(Refusal, match=words):
        read_data(tmp_path / "d.csv", ["arm", "y"], [], takes_all=False)


@pytest.mark.parametrize(
    ("other", "is_alike"), [("josé", True), ("José.", True), ("Jose\u0301", True), ("Josie", False)]
)
def test_words_that_look_alike_are_pointed_out(other, is_alike):
    columns, (note,) = columns_for(lambda name: 0, {"name": ["José", other]})
    assert sorted(columns["name"]) == [0, 1] and ("two categories" in str(note)) == is_alike


@pytest.mark.parametrize("is_for_batches", [False, True])
def test_a_pointwise_likelihood(is_for_batches):
    calls = []

    def log_likelihood(draw, y):
        calls.append(np.size(draw))
        return stats.norm.logpdf(y, draw[:, None] if is_for_batches else draw)

    target = samplers.posterior({"draw": NORMAL}, log_likelihood, {"y": Y}, pointwise=True)
    result = evidence(target)
    assert_estimates(result, stats.multivariate_normal(cov=np.eye(3) + 1).logpdf(Y))
    data = result.to_arviz()
    assert sum(calls) <= result.model_calls <= 2000 and data.posterior["draw_"].size > 200
    expected = stats.norm.logpdf(Y, data.posterior["draw_"].to_numpy()[..., None])
    assert data.log_likelihood["y"].to_numpy() == pytest.approx(expected)


def test_a_nearly_exact_fit_is_reliable():
    result = evidence(samplers.posterior({"m": NORMAL}, lambda m: -10 * (m - 1) ** 2))
    assert result.verdict == "reliable" and result.std_error < 0.01


def test_a_true_likelihood_may_be_far_below_zero():
    coin = {"k": {"name": "bernoulli", "params": {"p": 0.5}}}
    result = samplers.estimate(
        samplers.posterior(coin, lambda k: -2e6 - k), "mean", proposal="auto", n=2000
    )
    assert_estimates(result, special.expit(-1))


@pytest.mark.parametrize("far_out", ["clipped", "undefined"])
def test_a_density_that_goes_wrong_far_from_its_mass(far_out):
    def log_density(x):
        logs = stats.t.logpdf(x, 30).sum(axis=1)
        return (
            np.maximum(logs, -200) if far_out == "clipped" else np.where(logs < -60, np.nan, logs)
        )

    result = evidence(samplers.density(logpdf=log_density, dim=2, vectorized=True), 100_000)
    assert result.verdict == "reliable"
    assert_estimates(result, 0)


def test_a_density_that_is_undefined_at_its_mass_is_refused():
    target = samplers.density(logpdf=lambda x: np.nan if x[0] > 2 else -x @ x / 2, dim=2)
    with pytest.raises(Refusal, match="NaN"):
        evidence(target)


def test_a_mean_that_does_not_exist_is_left_blank():
    prior = {"a": NORMAL, "b": {"name": "cauchy", "params": {"scale": 2.5}}}
    result = evidence(samplers.posterior(prior, lambda a, b: special.log_expit(a + 5 * b)), 15_000)
    row = result.summary["b"]
    assert np.isnan([row.mean or np.nan, row.sd or np.nan]).all() and np.isfinite(
        result.summary["a"].mean
    )
    assert f"{row.q50:.2f}" in str(result)
