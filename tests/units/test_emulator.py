"""Kriging, the calibration of an emulator, and the draws that it guides."""

import numpy as np
import pytest
from scipy import stats

from samplers.adaptive.families.subspace import Subspace
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.numerics.kriging import Kriging
from samplers.reliability.active_learning import learn
from samplers.reliability.active_subspace import active_subspace
from samplers.reliability.emulator import Emulator, calibrated
from samplers.reliability.guided import Picker
from samplers.reliability.search import find_failure_modes, from_the_origin
from tests.harness import SIGMAS
from tests.units.limit_states import limit_state

Q = stats.norm.sf


def test_kriging_foretells_the_sign_of_a_point_that_it_left_out():
    x = np.random.default_rng(0).uniform(-2, 2, (30, 2))
    y = np.sin(2 * x[:, 0]) + x[:, 1]
    whole = Kriging.fit(x, y, np.eye(2))
    assert (np.sign(whole.scores(x)) == np.sign(y)).all()
    assert (np.sign(whole.left_out) == np.sign(y))[np.abs(y) > 0.3].all()


@pytest.mark.parametrize("noise", [0.03, 0.5])
def test_an_emulator_is_as_unsure_as_it_has_been_wrong(noise):
    rng = np.random.default_rng(0)
    scores = rng.normal(0, 4 * noise, 2000)
    are_hits = scores + rng.normal(0, noise, 2000) < 0
    shift, width = calibrated(scores, are_hits, np.geomspace(0.004, 2, 28))
    assert shift == pytest.approx(0, abs=noise / 4) and width == pytest.approx(noise, rel=0.35)


@pytest.mark.parametrize("boundary", [2.0, 3.0, 3.6])
def test_the_guided_estimate_is_unbiased_whatever_the_emulator(boundary):
    """The event is `z > 3`."""
    base = Subspace(np.eye(1), Mixture([Affine(np.array([3.0]), np.eye(1))], np.ones(1)))
    emulator = Emulator(lambda v: boundary - v[:, 0], 0.0, 0.05, "a guess", lambda v: 1.0)
    picker = Picker(base, emulator, np.log(Q(3)), group=8)
    z, log_weights, control = picker.draw(200_000, np.random.default_rng(0))
    for values in ((z[:, 0] > 3) + control.shifts, z[:, 0] > 3):
        terms = np.exp(log_weights) * values
        assert abs(terms.mean() - Q(3)) < SIGMAS * stats.sem(terms)


@pytest.mark.parametrize(("curve", "name"), [(0, "planes"), (0.5, "kriging")])
def test_kriging_is_used_where_the_boundary_bends(curve, name):
    limit = limit_state(2, lambda x: 3 - x[:, 0] + curve * x[:, 1] ** 2, 200)
    rng = np.random.default_rng(0)
    search = find_failure_modes(limit.on(limit.latent.within(80)), rng)
    picker = learn(limit, search, 100, rng).picker
    assert picker.emulator.name == name and picker.relative_error < 0.1


@pytest.mark.parametrize(("curve", "rank"), [(0, 1), (1, 2)])
def test_the_active_subspace_spans_the_directions_that_matter(curve, rank):
    limit = limit_state(40, lambda x: 3 - x[:, 0] + curve * x[:, 1] ** 2)
    rng = np.random.default_rng(0)
    basis = active_subspace(limit, from_the_origin(limit, rng), rng)
    assert basis.shape == (40, rank)
    assert np.linalg.norm(basis[:rank], axis=1) == pytest.approx(np.ones(rank), abs=0.01)
