"""The design-point search, and the searches for further failure modes that are built on it."""

import numpy as np
import pytest
from scipy import stats

from samplers.reliability.curved import mass_between, on_one_boundary
from samplers.reliability.exploration import exploration_points, miss_chance
from samplers.reliability.failure_mode import FailureMode, Polyhedron
from samplers.reliability.limit_state import Trial
from samplers.reliability.multistart import from_near_misses, search_from
from samplers.reliability.search import find_failure_modes, from_the_origin
from tests.harness import SIGMAS
from tests.units.limit_states import limit_state

MARGINS = {  # each with its design point
    "a plane": (lambda x: 5 - 0.6 * x[:, 0] - 0.8 * x[:, 1], [3, 4, 0]),
    "in other units": (lambda x: np.exp(8) - np.exp(2 * x[:, 2]), [0, 0, 4]),
    "in huge units": (lambda x: 1e30 * (4 - x[:, 1]), [0, 4, 0]),
    "a ball": (lambda x: ((x - [3, 4, 0]) ** 2).sum(axis=1) - 1, [2.4, 3.2, 0]),
    "a sharp bowl": (lambda x: 3 - x[:, 0] + 2 * (x[:, 1] - 0.5) ** 2, [3.003, 0.462, 0]),
    "a corner": (lambda x: np.maximum(3 - x[:, 0], 1e3 * (2 + x[:, 1])), [3, -2, 0]),
}


def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", MARGINS)
def test_it_finds_the_design_point(name):
    margin, truth = MARGINS[name]
    (mode,) = from_the_origin(limit_state(3, margin), rng())
    assert mode.distance == pytest.approx(np.linalg.norm(truth), abs=0.15)
    assert np.linalg.norm(mode.center - truth) < 0.4


def test_a_plane_costs_one_gradient_and_two_calls():
    limit = limit_state(40, lambda x: 4 - x.sum(axis=1) / 40**0.5)
    (mode,) = from_the_origin(limit, rng())
    assert mode.is_exact and limit.latent.budget.spent == 42


@pytest.mark.parametrize("calls", [4, 7, 12, 30, 300])
@pytest.mark.parametrize("name", [*MARGINS, "a boolean"])
def test_every_design_point_is_a_hit_that_was_called(name, calls):
    margin, called = MARGINS[name][0] if name in MARGINS else lambda x: 2.5 - np.floor(x[:, 0]), []
    limit = limit_state(3, lambda x: called.extend(x.copy()) or margin(x), calls)
    modes = find_failure_modes(limit, rng()).modes
    assert limit.latent.budget.spent <= calls and (modes or calls < 300)
    for point in (each.design_point for each in modes):
        assert margin(point[None])[0] <= 0 and np.isclose(called, point).all(axis=1).any()


def test_each_comparison_of_a_union_has_its_own_search():
    limit = limit_state(3, "x0 > 4 or 1e6*x1 < -3e6 or (x1 > 3 and x2 > 4)")
    centers = [each.center for each in from_the_origin(limit, rng())]
    assert centers == pytest.approx(np.array([[0, -3, 0], [4, 0, 0], [0, 3, 4]]), abs=0.1)


def test_the_nearest_point_of_an_intersection_rests_on_the_planes_that_bind():
    cuts = [Polyhedron.beyond(np.array(each)) for each in ([3.0, 0], [0, 2.0], [1.0, 1.0])]
    region, point = Polyhedron.intersection(cuts)
    assert point == pytest.approx([3, 2]) and region.offsets == pytest.approx([3, 2])


def test_a_margin_that_levels_off_gives_no_mode_near_the_origin():
    """Its tangent plane at the hit passes near the origin, and there are no calls to try that."""

    def margin(x):
        return np.minimum(4.5 - x[:, 0], 0.5 - x[:, 1] * np.tanh((x[:, 2] / 4) ** 8))

    limit, hit = limit_state(3, margin, calls=5), np.array([0, 0.6, 6.0])
    limit.origin()
    modes = search_from(limit, Trial(hit, margin(hit[None])[0]), [], rng())
    assert modes and min(each.distance for each in modes) > 4


def test_smoothing_gives_up_a_plane_that_later_draws_refute():
    """Around a far, small ball, a few hits suggest a plane in any direction, and so at any distance."""
    center, distances = np.array([12.0, 0, 0, 0]), []
    for seed in range(40):
        limit = limit_state(4, lambda x: ((x - center) ** 2).sum(axis=1) < 1.5, calls=70)
        modes = search_from(limit, Trial(center, -np.inf), [], np.random.default_rng(seed))
        distances += [each.distance for each in modes]
    assert len(distances) > 20 and min(distances) > 9


@pytest.mark.parametrize(("calls", "distances"), [(300, [3.19]), (10, [])])
def test_a_near_miss_leads_to_a_mode_that_no_point_hit(calls, distances):
    """A plane is known, and one point comes near a ball. With too few calls the question stays open."""
    center = np.array([0, 3.0, 3.0, 2.0, 0, 0])

    def margin(x):
        return np.minimum(4.5 - x[:, 0], 3 * (np.linalg.norm(x - center, axis=1) - 1.5))

    z = np.vstack([rng().standard_normal((20, 6)), center / 2 + [0, 0, 0, 0, 0.5, 0]])
    plane = FailureMode.at(4.5 * np.eye(6)[0])
    found = from_near_misses(limit_state(6, margin, calls), z, margin(z), [plane], rng())
    assert (margin(z) > 0).all() and found.is_settled == bool(distances)
    assert [each.distance for each in found.modes] == pytest.approx(distances, abs=0.3)


@pytest.mark.parametrize(("event", "count"), [("sum(x^2) > 16", 3), ("max(x) > 4", 0)])
def test_design_points_on_a_sphere_are_told_from_separate_modes(event, count):
    ring = on_one_boundary(limit_state(3, event), [FailureMode.at(z) for z in 4 * np.eye(3)])
    assert len(ring) == count and (mass_between(ring) > 0) == bool(count)


@pytest.mark.parametrize("batches", [(24,), (12, 12), (4, 20)])
@pytest.mark.parametrize("dim", [3, 20, 300])
def test_exploration_points_miss_as_often_as_they_say(dim, batches):
    source, runs = rng(), 600
    sets = [
        np.vstack([exploration_points(count, dim, 4.0, source) for count in batches])
        for _ in range(runs)
    ]
    normal = source.standard_normal(dim)
    missed = np.mean([(each @ normal).max() < 4.0 * np.linalg.norm(normal) for each in sets])
    said = np.mean([miss_chance(each, 4.0, source) for each in sets[:30]])
    assert stats.binomtest(round(missed * runs), runs, said).pvalue > 2 * stats.norm.sf(SIGMAS)
