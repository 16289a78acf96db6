"""The calibration of an emulator, the contest between two, and the draws that one guides."""

import numpy as np
import pytest
from scipy import stats

from samplers.adaptive.families.subspace import Subspace
from samplers.distributions.affine import Affine
from samplers.distributions.mixture import Mixture
from samplers.reliability.active_learning import learn
from samplers.reliability.emulator import Emulator, Planes
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.guided import EmulatorControl, Picker
from samplers.reliability.search import find_failure_modes
from samplers.reliability.training import Krigings
from tests.harness import SIGMAS
from tests.units.limit_states import limit_state

Q = stats.norm.sf


def plane_at(distance):
    return Planes([FailureMode.at(np.array([distance]))])


@pytest.mark.parametrize("noise", [0.03, 0.5])
def test_an_emulator_is_as_unsure_as_it_has_been_wrong(noise):
    rng = np.random.default_rng(0)
    scores = rng.normal(0, 4 * noise, 2000)
    are_hits = scores + rng.normal(0, noise, 2000) < 0
    emulator = Emulator.calibrated(plane_at(3.0), [(scores, are_hits)])
    assert emulator.shift == pytest.approx(0, abs=noise / 4)
    assert emulator.width == pytest.approx(noise, rel=0.35)


@pytest.mark.parametrize("boundary", [2.0, 3.0, 3.6])
def test_the_guided_estimate_is_unbiased_whatever_the_emulator(boundary):
    """The event is `z > 3`."""
    planes = plane_at(boundary)
    inner = Mixture([Affine(3.0 * planes.basis[0], np.eye(1))], np.ones(1))
    guide = EmulatorControl(Emulator(planes, 0.0, 0.05), np.log(Q(3)), 0.0)
    picker = Picker(Subspace(planes.basis, inner), (guide,), group=8)
    z, log_weights, control = picker.draw(200_000, np.random.default_rng(0))
    for values in ((z[:, 0] > 3) + control.shifts[:, 0], z[:, 0] > 3):
        terms = np.exp(log_weights) * values
        assert abs(terms.mean() - Q(3)) < SIGMAS * stats.sem(terms)


@pytest.mark.parametrize(
    ("margin", "name"),
    [
        (lambda x: 3 - x[:, 0] + 0.5 * x[:, 1] ** 2, "kriging"),
        (lambda x: np.minimum(3 - x[:, 0], 1e3 * (3.2 - x[:, 1])), "planes"),
    ],
    ids=["a bowl", "two planes behind one number"],
)
def test_the_surer_emulator_is_kept(margin, name):
    limit, rng = limit_state(3, margin, 260), np.random.default_rng(0)
    search = find_failure_modes(limit.on(limit.latent.within(140)), rng)
    guide = learn(limit, search, Krigings.train(limit), 100, rng).picker.control
    assert guide.emulator.surrogate.name == name and guide.relative_error < 0.1


def test_each_limit_state_is_known_or_not_by_itself():
    limit = limit_state(4, "1e6*(x0 + x1) > 4e6 or sin(40*x2) + x3 > 4 or x0*x3 > 9")
    limit(2 * np.random.default_rng(0).standard_normal((80, 4)))
    assert Krigings.train(limit).is_known.tolist() == [True, False, True]


def test_a_pick_whose_weight_underflows_has_a_finite_term():
    planes = plane_at(3.0)
    inner = Mixture([Affine(each * planes.basis[0], np.eye(1)) for each in (3.0, 60.0)], np.ones(2))
    control = EmulatorControl(Emulator(planes, 0.0, 0.05), np.log(Q(3)), 0.0)
    picker = Picker(Subspace(planes.basis, inner), (control,), group=8)
    z, log_weights, terms = picker.draw(20_000, np.random.default_rng(0))
    terms = np.exp(log_weights) * ((z[:, 0] > 3) + terms.shifts[:, 0])
    assert abs(terms.mean() - Q(3)) < SIGMAS * stats.sem(terms)
