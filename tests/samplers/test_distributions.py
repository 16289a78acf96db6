import numpy as np
import pytest
from scipy import stats

from samplers import Refusal, proposals, targets
from samplers.distributions import specs
from samplers.distributions.families import FAMILIES
from samplers.numerics.guide_table import GuideTable
from tests.harness import P_VALUE

U = np.concatenate([np.random.default_rng(0).random(50_000), 10.0 ** -np.arange(1, 15.0)])
U = np.concatenate([U, 1 - U[-14:]])


@pytest.mark.parametrize("name", FAMILIES)
def test_the_quick_families_are_scipys(name):
    params = {"loc": 2.0, "scale": 3.0} | ({"df": 2.5} if name == "t" else {})
    ours, theirs = FAMILIES[name](**params), getattr(stats, name)(**params)
    x, u = np.linspace(-40, 40, 81) + 0.5, U[-1000:]
    for method, at in {"logpdf": x, "cdf": x, "sf": x, "ppf": u, "isf": u}.items():
        np.testing.assert_allclose(
            getattr(ours, method)(at), getattr(theirs, method)(at), rtol=1e-9
        )
    assert stats.kstest(ours.sample(50_000, np.random.default_rng(1)), theirs.cdf).pvalue > P_VALUE


@pytest.mark.parametrize(
    ("pdf", "support", "cdf"),
    [
        ("exp(-x^2/2)", None, stats.norm.cdf),
        ("exp(-(x - 1000)^2/2 - 1500)", None, stats.norm(1000).cdf),
        ("1/(1 + x^2)", None, stats.cauchy.cdf),
        ("x^-0.9 * exp(-x)", [0, "inf"], stats.gamma(0.1).cdf),
        ("x^-1.3", [1, "inf"], stats.pareto(0.3).cdf),
        ("exp(-x^2/2)", [40, 41], stats.truncnorm(40, 41).cdf),
        (
            "(0 < x < 1) + 3*(5 < x < 6)",
            None,
            lambda x: np.interp(x, [0, 1, 5, 6], [0, 0.25, 0.25, 1]),
        ),
        (
            "exp(-x^2/2) + 1e4*exp(-(x - 70)^2/2e-8)",
            None,
            lambda x: (stats.norm.cdf(x) + stats.norm.cdf(x, 70, 1e-4)) / 2,
        ),
    ],
)
def test_the_error_in_u_is_below_1e_10(pdf, support, cdf):
    inverse = targets.formula(pdf=pdf, support=support).inverted()
    assert np.abs(cdf(inverse(U)) - U).max() <= 1e-10
    assert (np.diff(inverse(np.sort(U))) >= 0).all()


@pytest.mark.parametrize("scale", [2.0, 0.5, 30.0])
def test_the_ratio_of_two_normals_is_the_plain_one(scale):
    f, g, x = FAMILIES["norm"](1000, 2), FAMILIES["norm"](1004, scale), np.linspace(980, 1020, 41)
    np.testing.assert_allclose(f.log_ratio(g, x), f.logpdf(x) - g.logpdf(x), atol=1e-11)


def test_the_inverse_of_a_jump_inside_a_density():
    mixed = targets.mixture(
        [{"values": [1]}, {"name": "uniform", "params": {"scale": 2}}], [0.2, 0.8]
    )
    np.testing.assert_allclose(
        mixed.ppf(np.array([0.2, 0.41, 0.59, 0.8])), [0.5, 1, 1, 1.5], atol=1e-9
    )


def test_a_table_never_draws_a_value_of_weight_zero():
    table = targets.table([9, 1, 5, 2, 5], [0, 1, 1, 0, 2])
    assert table.ppf(np.array([0, 0.25, 0.2500001, 1])).tolist() == [1, 1, 5, 5]


def test_the_guide_is_a_binary_search():
    guide = GuideTable(np.random.default_rng(0).random(300) ** 20)
    u = np.concatenate([U, guide.ends])
    np.testing.assert_array_equal(guide.locate(u), guide.ends.searchsorted(u))


@pytest.mark.parametrize("edges", [(-1, 2), (6, np.inf), (38, np.inf), (-101, -100), (1, 1.000001)])
def test_truncation(edges):
    ours, theirs = targets.scipy("norm", support=list(edges)), stats.truncnorm(*edges)
    x = ours.ppf(U[:1000])
    np.testing.assert_allclose(theirs.cdf(x), U[:1000], atol=2e-9)
    np.testing.assert_allclose(ours.logpdf(x), theirs.logpdf(x), atol=1e-7)


def test_a_discrete_distribution_cut_far_in_its_tail():
    cut = targets.scipy("geom", {"p": 0.5}, support=[2000, "inf"])
    assert cut.ppf(np.array([0.4, 0.6, 0.8])).tolist() == [2000, 2001, 2002]


class OwnExponential:
    def __init__(self, drawn=1.0, log_constant=0.0):
        self.drawn, self.log_constant = drawn, log_constant

    def sample(self, size, rng):
        return rng.exponential(self.drawn, size)

    def logpdf(self, x):
        return np.where(x >= 0, self.log_constant - x, -np.inf)


@pytest.mark.parametrize(
    ("params", "words"), [({"drawn": 1.3}, "not draw"), ({"log_constant": 1}, "2.718")]
)
def test_a_users_proposal_must_agree_with_itself(params, words):
    target = targets.truncnorm(0)
    assert proposals.python(target, OwnExponential).distribution.dim == 1
    with pytest.raises(Refusal, match=words):
        proposals.python(target, OwnExponential, params)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"name": "gama"}, "Did you mean gamma"),
        ({"name": "gamma"}, "needs a in"),
        ({"name": "poisson", "params": {"mu": 3, "loc": 0.5}}, "whole number"),
        ({"name": "gamma", "params": {"a": -1}}, "out of range"),
        ({"name": "norm", "params": {"sigma": 1}}, "sigma is not a known key"),
        ({"name": "expon", "support": [-2, -1]}, "no mass"),
        ({"values": [1, 2], "weights": [1]}, "needs 2"),
        ({"mean": [0, 0], "cov": [[1, 2], [2, 1]]}, "positive definite"),
    ],
)
def test_bad_settings(spec, words):
    with pytest.raises(Refusal, match=words):
        specs.distribution("target", spec, 1)


def test_a_users_proposal_in_space_must_be_normalized():
    class Careless:
        def sample(self, size, rng):
            return rng.standard_normal((size, 3))

        def logpdf(self, x):
            return -(x**2).sum(axis=1) / 2

    target = targets.scipy("norm", dim=3)
    assert proposals.python(target, stats.multivariate_t(np.zeros(3), df=3)).distribution.dim == 3
    with pytest.raises(Refusal, match="normalizing constant"):
        proposals.python(target, Careless)


def test_a_tail_that_scipy_cannot_invert_is_integrated():
    cut, law = targets.scipy("f", {"dfn": 5, "dfd": 20}, [300, "inf"]), stats.f(5, 20)
    np.testing.assert_allclose(law.sf(cut.ppf(U[:100])) / law.sf(300), 1 - U[:100], atol=1e-9)


def test_wide_discrete_distributions_keep_every_value():
    cut = targets.scipy("randint", {"low": 0, "high": 10**6}, [0, 899_999])
    np.testing.assert_allclose(cut.ppf(U[:1000]), np.floor(U[:1000] * 900_000), atol=1)
    assert targets.scipy("skellam", {"mu1": 1e5, "mu2": 10}).ppf(np.array([0.5])) == 99_990
