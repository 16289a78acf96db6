from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from samplers import Refusal, density, proposals, targets
from samplers.core.blocks import Block
from samplers.estimands.mean import Integral, LogNormalizer, Mean, Probability
from samplers.estimands.quantile import Quantile
from samplers.estimands.variance import Variance
from samplers.methods.adaptive_rejection import AdaptiveRejection
from samplers.methods.base import Method, Sampler
from samplers.methods.importance import Importance, SelfNormalized
from samplers.methods.imported import Imported
from samplers.methods.inverse_cdf import InverseCdf
from samplers.methods.monte_carlo import MonteCarlo
from samplers.methods.ratio_of_uniforms import RatioOfUniforms
from samplers.methods.rejection import Rejection
from samplers.methods.resampling import SCHEMES, Resampling
from samplers.methods.sequential import Sequential
from tests.harness import assert_covers, assert_estimates, assert_follows, codes, solve

GAMMA = stats.gamma(3)
METHODS = {
    "monte_carlo": MonteCarlo(),
    "inverse_cdf": InverseCdf(),
    "rejection": Rejection(),
    "ratio_of_uniforms": RatioOfUniforms(),
    "adaptive_rejection": AdaptiveRejection(),
    "importance": Importance(),
    "self_normalized": SelfNormalized(),
    **{scheme: Resampling(1500, scheme) for scheme in SCHEMES},
}
ESTIMANDS = {
    "mean": (lambda t: Mean(t, "x^2"), 12.0),
    "variance": (Variance, 3.0),
    "quantile": (lambda t: Quantile(t, 0.8), GAMMA.ppf(0.8)),
    "probability": (lambda t: Probability(t, "x > 5"), GAMMA.sf(5)),
    "integral": (Integral, 3.0),
    "log_normalizer": (LogNormalizer, 0.0),
}
ONE_DIMENSIONAL = ["inverse_cdf", "ratio_of_uniforms", "adaptive_rejection"]


def on_gamma(method, estimand=Mean, **plan):
    target = targets.scipy("gamma", {"a": 3})
    proposal = proposals.exponential(target, 0.3) if method.uses_proposal else None
    return solve(target, method, estimand(target), proposal, **plan)


@pytest.mark.parametrize("name", METHODS)
def test_draws_follow_the_target(name):
    assert_follows(on_gamma(METHODS[name], n=100_000), GAMMA)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("name", METHODS)
def test_every_estimand_by_every_method(name, estimand):
    make, truth = ESTIMANDS[estimand]
    result = on_gamma(METHODS[name], make).result
    assert_estimates(result, truth)
    assert result.reference == pytest.approx(truth, abs=1e-7)
    if result.exact_variance and result.verdict == "reliable":
        assert result.variance == pytest.approx(result.exact_variance, rel=0.3)


@pytest.mark.parametrize("estimand", ESTIMANDS)
@pytest.mark.parametrize("name", ["rejection", "importance", "self_normalized"])
def test_intervals_cover(name, estimand):
    make, truth = ESTIMANDS[estimand]
    assert_covers(on_gamma(METHODS[name], make, n=2000, replicates=150, audit=0).replicates, truth)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_resampling_counts_both_stages(scheme):
    outcome = on_gamma(Resampling(2000, scheme), n=2000, replicates=200, audit=0)
    assert_covers(outcome.replicates, 3.0)
    assert outcome.reduction.kept.copies.sum() == 2000
    assert "approximate" in codes(outcome.result)


def test_a_sampler_broken_on_purpose_fails_the_harness():
    @dataclass(frozen=True)
    class NearlyGamma(Sampler):
        def draw(self, slot):  # the right mean, and the wrong shape
            return Block(slot.seed.rng().gamma(3.3, 3 / 3.3, slot.size))

    class Broken(Method):
        name = "broken"

        def prepare(self, problem, latent, n):
            return NearlyGamma()

    outcome = on_gamma(Broken(), n=100_000)
    assert_estimates(outcome.result, 3.0)
    with pytest.raises(AssertionError):
        assert_follows(outcome, GAMMA)


@pytest.mark.parametrize("name", ONE_DIMENSIONAL)
@pytest.mark.parametrize(
    ("settings", "law"),
    [
        ({"logpdf": "-(x - 1000)^2/2e-8"}, stats.norm(1000, 1e-4)),
        ({"logpdf": lambda x: -((x + 123.4) ** 2) / 2 - 1500}, stats.norm(-123.4)),
        ({"pdf": "exp(-x) * (x > 40)"}, stats.expon(40)),
        ({"pdf": "3 < x < 4"}, stats.uniform(3)),
        ({"logpdf": "-abs(x - 1)"}, stats.laplace(1)),
        ({"pdf": "x^2000 * (1 - x)^3000", "support": [0, 1]}, stats.beta(2001, 3001)),
        ({"pdf": lambda x: np.exp(x) / (1 + np.exp(x)) ** 2}, stats.logistic()),
    ],
)
def test_the_mass_is_found(name, settings, law):
    assert_follows(solve(targets.formula(**settings), METHODS[name], audit=0), law)


@pytest.mark.parametrize(
    ("c", "proposal", "acceptance"),
    [
        (3, {"rate": 1}, 0.304590),
        (0.2, {"rate": 1}, 0.781296),  # the supremum is inside
        (3, {"rate": (3 + 13**0.5) / 2}, 0.960923),
        (3, {"rate": 1 / 3, "loc": 0}, 0.037351),
    ],
)
def test_the_bound_is_the_supremum(c, proposal, acceptance):
    target = targets.truncnorm(c)
    result = solve(
        target, Rejection(), None, proposals.exponential(target, **proposal), n=100
    ).result
    assert np.exp(-result.log_bound) == pytest.approx(acceptance, rel=2e-5)


def test_a_bound_at_infinity():
    target = targets.scipy("cauchy", {"scale": 3})
    outcome = solve(target, Rejection(), Quantile(target), proposals.cauchy(target))
    assert outcome.result.log_bound == pytest.approx(np.log(3), abs=1e-5)


def test_rejection_in_space():
    target = targets.multivariate_normal([1, 0], [[1, 0.8], [0.8, 1]])
    outcome = solve(
        target, Rejection(), Mean(target, "x0*x1"), proposals.normal(target, [1, 0], 1.5)
    )
    assert outcome.result.log_bound == pytest.approx(np.log(1.5**2 / 0.6), abs=2e-3)
    assert_estimates(outcome.result, 0.8)
    assert_follows(outcome, stats.norm(1))


def test_a_bound_that_the_search_set_too_low_is_raised():
    class Careless(Rejection):
        def prepare(self, problem, latent, n):
            sampler = super().prepare(problem, latent, n)
            return replace(sampler, log_bound=sampler.log_bound - 1)

    outcome = on_gamma(Careless())
    assert outcome.result.log_bound >= on_gamma(Rejection()).result.log_bound
    assert_follows(outcome, GAMMA)


@pytest.mark.parametrize("name", ["monte_carlo", "inverse_cdf", "rejection", "self_normalized"])
def test_a_discrete_target(name):
    target = targets.scipy("poisson", {"mu": 3.5})
    proposal = proposals.scipy(target, "geom", {"p": 0.25, "loc": -1})
    method = METHODS[name]
    assert_follows(
        solve(target, method, None, proposal if method.uses_proposal else None), stats.poisson(3.5)
    )


def test_the_half_disc_accepts_a_quarter_of_pi():
    target = targets.scipy("cauchy")
    result = solve(target, RatioOfUniforms(), Quantile(target)).result
    assert np.exp(-result.log_bound) == pytest.approx(np.pi / 4, rel=1e-5)


def test_the_squeeze_spares_the_density():
    result = solve(targets.scipy("norm"), AdaptiveRejection(), n=100_000).result
    assert result.density_evaluations < 3000


def test_paths_follow_the_target():
    walk = targets.random_walk({"name": "norm"}, max_steps=9)
    proposal = proposals.random_walk(
        walk.step, {"name": "norm", "params": {"loc": 0.1, "scale": 1.1}}
    )
    assert_follows(solve(walk, Sequential(), None, proposal), stats.norm(0, 3))


@pytest.mark.parametrize("parts", [3, 7, 10])
def test_equal_steps_reach_one_exactly(parts):
    step = {"values": [1 / parts]}
    walk = targets.random_walk(step, upper=1)
    result = solve(
        walk, Sequential(), Mean(walk, "steps"), proposals.random_walk(walk.step, step), n=50
    )
    assert result.result.estimate == parts


@pytest.mark.parametrize("meant", [False, True])
def test_paths_that_are_cut_off_are_reported(meant):
    step = {"values": [-1, 1]}
    walk = targets.random_walk(step, upper=5, max_steps=20, finite_horizon=meant)
    outcome = solve(walk, Sequential(), None, proposals.random_walk(walk.step, step))
    assert ("cut_off" in codes(outcome.result)) != meant


def test_imported_draws_follow_their_target():
    x = stats.expon(0, 3).rvs(50_000, random_state=0)
    method = Imported(x, GAMMA.logpdf(x) + x / 3 - 1500)
    outcome = solve(method.draws, method)
    assert_follows(outcome, GAMMA)
    assert codes(outcome.result) == {"not_audited"}


@pytest.mark.parametrize(
    ("target", "name", "proposal", "words"),
    [
        (targets.scipy("t", {"df": 30}), "adaptive_rejection", None, "log-concave.*x = "),
        (
            density(pdf=lambda x: abs(x - 0.7) > 0.002, support=[0, 2]),
            "adaptive_rejection",
            None,
            "log-concave",
        ),
        (targets.formula(pdf="x^2*exp(-x)"), "rejection", proposals.cauchy, "no finite integral"),
        (targets.scipy("gamma", {"a": 0.5}), "adaptive_rejection", None, "log-concave"),
        (targets.formula(pdf="(1 + abs(x))^-1.5"), "ratio_of_uniforms", None, "tail"),
        (targets.scipy("norm", dim=2), "inverse_cdf", None, "dim 2"),
        (targets.formula(pdf="1/(1 + abs(x))"), "inverse_cdf", None, "no finite integral"),
        (targets.formula(logpdf="log(x) - x"), "inverse_cdf", None, "undefined.*support"),
        (density(pdf=lambda x: 0 * x), "inverse_cdf", None, "No mass.*support"),
        (targets.formula(pdf="sin(x)", support=[0, 4]), "inverse_cdf", None, "negative at x"),
        (targets.scipy("norm", {"scale": 1.01}), "rejection", proposals.normal, "No bound"),
        (targets.scipy("norm"), "rejection", lambda t: proposals.uniform(t, -40, 40), "cover"),
        (targets.truncnorm(8), "rejection", proposals.normal, "accept 6.22e-16"),
        (targets.scipy("poisson", {"mu": 1}), "importance", proposals.normal, "discrete"),
        (targets.formula(pdf="exp(-x^2)"), "importance", proposals.normal, "self_normalized"),
        (
            targets.python(lambda x: x.sum(), vectorized=True),
            "self_normalized",
            proposals.normal,
            "shape",
        ),
    ],
)
def test_refusals(target, name, proposal, words):
    with pytest.raises(Refusal, match=words):
        solve(target, METHODS[name], Mean(target, "x0"), proposal and proposal(target))
