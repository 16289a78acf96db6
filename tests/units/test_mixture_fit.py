"""EM on weighted points, the defensive mixture, and the loop that adapts them."""

import numpy as np
import pytest
from scipy import stats

from samplers import density
from samplers.adaptive.amis import Amis
from samplers.adaptive.budget import Budget
from samplers.adaptive.explore import explore
from samplers.adaptive.families.defensive import Cover, Defense, defensive_mixture
from samplers.adaptive.families.gaussian_mixture import (
    GaussianMixture,
    em_step,
    refitted,
    unit_normal,
    without_twins,
)
from samplers.adaptive.latent import LatentProblem
from samplers.adaptive.modes.multistart import find_modes
from samplers.adaptive.tempering import next_power
from samplers.core.weights import ess
from samplers.distributions.affine import Affine
from samplers.estimands.mean import LogNormalizer
from samplers.model.evaluator import OutOfBudget
from tests.harness import SIGMAS

# A quarter of its mass, 2 pi, is at (-4, 0) and the rest at (4, 0).
TWO_MODES = "log(exp(-((x0 + 4)^2 + x1^2)/2)/4 + 3*exp(-2*((x0 - 4)^2 + x1^2)))"


def rng():
    return np.random.default_rng(0)


def latent_of(logpdf, calls):
    target = density(logpdf=logpdf, dim=2)
    return LatentProblem(target, LogNormalizer(target).quantity, Budget(calls))


def test_em_recovers_a_normal_from_weighted_points():
    truth = stats.multivariate_normal([1, -1], [[0.5, 0.3], [0.3, 0.4]])
    z = 2 * rng().standard_normal((20_000, 2))
    log_weights = truth.logpdf(z) - stats.norm(0, 2).logpdf(z).sum(axis=1)
    fit = GaussianMixture.standard(2)
    for _ in range(3):
        fit = em_step(fit, z, log_weights)
    mean, factor = fit.moments()
    error = SIGMAS * np.sqrt(0.5 / ess(log_weights))
    assert mean == pytest.approx(truth.mean, abs=error)
    assert factor @ factor.T == pytest.approx(truth.cov, abs=error)


def test_one_huge_weight_does_not_collapse_the_fit():
    z = rng().standard_normal((500, 4))
    fit = em_step(GaussianMixture.standard(4), z, np.append(50.0, np.zeros(499)))
    assert np.linalg.svd(fit.components[0].factor)[1].min() > 0.5


@pytest.mark.parametrize(("apart", "count"), [(0, 1), (4, 2)])
def test_a_component_is_split_only_if_its_points_are_in_two_lumps(apart, count):
    source = rng()
    z = source.standard_normal((4000, 2)) + apart * source.choice([-1, 1], (4000, 1))
    fit = refitted(GaussianMixture.standard(2), z, np.zeros(4000), source)
    assert len(fit.components) == count


def test_twins_are_merged():
    normals = [Affine(np.array([mean]), np.eye(1)) for mean in (0.0, 0.1, 5.0)]
    assert without_twins(GaussianMixture(normals, np.array([5, 3, 2]))).weights == pytest.approx(
        [0.8, 0.2]
    )


def test_a_defensive_part_bounds_the_weights():
    fit = GaussianMixture([Affine(np.full(2, 3.0), 0.1 * np.eye(2))], np.ones(1))
    mixture = defensive_mixture(
        {"fit": (fit, 1)}, fit, Cover(unit_normal(2)), Defense(0.1, 0.2, 0.05)
    )
    z = 3 * rng().standard_normal((1000, 2))
    assert mixture.shares == pytest.approx({"fit": 0.85, "wide": 0.1, "tail": 0.05})
    assert np.exp(unit_normal(2).logpdf(z) - mixture.logpdf(z)).max() == pytest.approx(20)


def test_amis_weights_each_draw_by_all_the_rounds():
    latent, sample, source = latent_of("-sum(x^2)/2", 10**4), Amis(2), rng()
    rounds = [(300, unit_normal(2, 3.0)), (700, unit_normal(2, 0.5))]
    for count, normal in rounds:
        z = normal.sample(count, source)
        sample.add(normal, z, latent.evaluate(z))
    pooled = sum(count * np.exp(normal.logpdf(sample.z)) for count, normal in rounds)
    assert np.exp(sample.log_masses) == pytest.approx(
        np.exp(-(sample.z**2).sum(axis=1) / 2) / pooled
    )


def test_the_next_power_keeps_a_set_share_of_the_ess():
    log_likelihood = -1e8 * rng().standard_normal(2000) ** 2
    power = next_power(np.zeros(2000), log_likelihood, 0.0, least=10)
    assert ess(power * log_likelihood) == pytest.approx(0.35 * 2000, rel=0.02)
    assert next_power(np.zeros(2000), 1e-10 * log_likelihood, 0.0, least=10) == 1


def test_the_mode_search_gives_each_mode_its_laplace_approximation():
    heavy, light = find_modes(latent_of(TWO_MODES, 4000), np.empty((0, 2)), rng())
    assert [*heavy.normal.mean, *light.normal.mean] == pytest.approx([4, 0, -4, 0], abs=0.05)
    assert np.exp([heavy.log_mass, light.log_mass]) == pytest.approx(
        [1.5 * np.pi, np.pi / 2], rel=0.02
    )


def test_the_loop_carries_a_poor_start_to_the_mass_within_its_budget():
    latent = latent_of("-8*sum((x - 3)^2)", 3000)
    found = explore(latent, None, GaussianMixture.standard(2), rng(), splits=True)
    assert latent.budget.spent == 3000 == found.rounds[-1].evaluations
    assert found.rounds[0].efficiency < 0.05 and found.rounds[-1].efficiency > 0.7


def test_what_a_part_of_a_budget_spends_counts_in_the_whole():
    whole = Budget(100)
    first, second = whole.part(80), whole.part(80)
    first.spend(70)
    assert (first.left, second.left, whole.left) == (10, 30, 30)
    with pytest.raises(OutOfBudget):
        second.spend(31)
    assert whole.spent == 70
