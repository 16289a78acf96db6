"""Several outputs, rare switches and many ways to fail; subset simulation; and a model's bad habits."""

import zlib

import numpy as np
import pytest
from scipy import stats

from samplers import Refusal, estimate, joint
from samplers.reliability import cross_entropy, emulator_choice
from tests.harness import SIGMAS, assert_covers, assert_estimates, codes

Q = stats.norm.sf
NORMAL = {"name": "norm"}


def normals(dim):
    return stats.norm(np.zeros(dim))


def auto(target, of, **settings):
    return estimate(target, "probability", of, proposal="auto", **settings)


def assert_sharp(result, truth, error=0.03):
    assert_estimates(result, truth)
    assert result.verdict == "reliable" and result.std_error < error * truth


def bracket(x):
    detuning = np.linalg.norm(x[..., 1:3] - [4.5, 0], axis=-1) - 1
    return {"reserve": 3.7 - x[..., 0], "detuning": 1e4 * detuning}


BALL = stats.ncx2.cdf(1, 2, 4.5**2)


def test_a_narrow_mode_in_other_units_is_found_and_named():
    result = auto(normals(5), "min(reserve, detuning) < 0", model=bracket, budget=600)
    assert_sharp(result, BALL + Q(3.7))
    lines = [each for each in str(result).splitlines() if "of the failures" in each]
    assert "detuning" in lines[0] and "reserve" in lines[1]
    share = float(lines[0].split("about ")[1].split("%")[0]) / 100
    assert share == pytest.approx(BALL / (BALL + Q(3.7)), abs=0.15)
    for column, output in (("design_point", "detuning"), ("design_point_2", "reserve")):
        point = np.array([getattr(row, column) for row in result.summary.values()])
        assert -0.1 * 1e4 ** (output == "detuning") < bracket(point)[output] <= 0


def test_a_list_of_thresholds_shares_its_calls_and_keeps_its_emulators():
    def model(a, b):
        return {"tip": np.exp(0.2 * (a + b))}

    limits = np.exp(0.2 * 2**0.5 * np.array([2.5, 3, 3.5, 4])).tolist()
    result = auto(
        joint({"a": NORMAL, "b": NORMAL}),
        "tip > limit",
        model=model,
        params={"limit": limits},
        budget=500,
    )
    for row, truth in zip(result.estimates.values(), Q([2.5, 3, 3.5, 4]), strict=True):
        assert_sharp(row, truth)


def test_thirty_like_ways_as_a_vector():
    def model(strength, load):
        return {"used": load / np.asarray(strength)[..., None]}

    inputs = {"strength": {"name": "lognorm", "params": {"s": 0.1, "scale": 3}}}
    inputs["load"] = {"name": "lognorm", "params": {"s": 0.2}, "size": 30}
    z = np.linspace(-9, 9, 1801)
    truth = stats.norm.pdf(z) @ (1 - Q(-(np.log(3) + 0.1 * z) / 0.2) ** 30) * 0.01
    assert_sharp(auto(joint(inputs), "max(used) > 1", model=model, budget=700), truth)


@pytest.mark.parametrize("values", [[0, 1, 2], [0, 2, 1]], ids=["at an end", "in the middle"])
def test_a_rare_value_of_a_discrete_input(values):
    state = {"values": values, "weights": [0.5, 0.5 - 1e-4, 1e-4]}

    def margin(state, load):
        return 4.2 - load - 3.5 * (state == values[2])

    result = auto(joint({"state": state, "load": NORMAL}), margin, budget=500)
    assert_sharp(result, (1 - 1e-4) * Q(4.2) + 1e-4 * Q(0.7))
    assert values[2] in (
        result.summary["state"].design_point,
        result.summary["state"].design_point_2,
    )


def test_an_audit_tries_each_rare_value():
    target = joint({"flaw": {"values": [0, 1], "weights": [1 - 1e-4, 1e-4]}, "load": NORMAL})
    result = estimate(target, "probability", "load + 3.5*flaw > 4.2", proposal="laplace", n=2000)
    truth = Q(4.2) + 1e-4 * Q(0.7)
    assert result.verdict != "reliable" or abs(result.estimate - truth) < SIGMAS * result.std_error


def test_many_symmetric_outputs_fail_on_both_sides():
    result = auto(normals(12), "any(v > 25)", model=lambda x: {"v": x**2}, budget=600)
    assert_sharp(result, 1 - (1 - 2 * Q(5)) ** 12)


def test_an_audit_finds_what_the_emulator_shows_and_its_candidates_leave_out(monkeypatch):
    starts_for = cross_entropy.starts_for
    monkeypatch.setattr(cross_entropy, "starts_for", lambda *given: starts_for(*given)[:5])
    monkeypatch.setattr(emulator_choice, "emulated_modes", lambda *_: [])
    result = auto(normals(30), "any(v > 5)", model=lambda x: {"v": x}, budget=600)
    assert result.estimate < 0.9 * 30 * Q(5) and "missed_mass" in codes(result)


@pytest.mark.parametrize("of", ["max(a, 0) > 3.5", "a > 3.5 or leak > 0"])
def test_a_constant_limit_state(of):
    result = auto(
        normals(2), of, model=lambda x: {"a": x[0], "leak": 0.0}, vectorized=False, budget=400
    )
    assert_sharp(result, Q(3.5))


def test_a_quantile_of_the_worst_output():
    def model(x):
        return {"u": x[..., 0], "v": 0.2 + x[..., 1]}

    level = 1 - Q(-4) * Q(-3.8)
    result = estimate(
        normals(4), "quantile", "max(u, v)", p=1 - level, model=model, proposal="auto", budget=600
    )
    assert_sharp(result, 4.0, 0.01)


def test_a_boundary_that_curves_in_every_direction():
    result = auto(normals(25), lambda x: 8 - np.linalg.norm(x, axis=-1), budget=800)
    assert_sharp(result, stats.chi.sf(8, 25))


def test_the_emulator_leads_to_a_mode_that_the_search_passed():
    """From the origin, FORM ends in a trough of this wavy boundary that is not the nearest."""

    def margin(x):
        return 3.5 - x[..., 0] + 0.8 * np.sin(3 * x[..., 1])

    z = np.linspace(-8, 8, 1601)
    result = auto(normals(2), margin, budget=500)
    assert_sharp(result, stats.norm.pdf(z) @ Q(3.5 + 0.8 * np.sin(3 * z)) * 0.01)
    assert result.summary["x1"].design_point == pytest.approx(-0.5, abs=0.1)


def test_with_no_method_named_the_exact_draws_hide_no_mode():
    """The fit inherits them, and none of them is a hit."""
    result = estimate(
        normals(5), "probability", "reserve < 0 or detuning < 0", model=bracket, budget=900
    )
    assert_sharp(result, BALL + Q(3.7))


@pytest.mark.parametrize("seed", range(3))
def test_every_minimal_cut_of_a_ladder_network_is_found(seed):
    fails = np.array([1, 3, 2, 2, 1, 1]) * 1e-3
    of = "(x0 + x1)*(x2 + x3)*(x4 + x5) == 0"
    result = auto(stats.bernoulli(1 - fails), of, n=20_000, seed=seed)
    assert_sharp(result, 1 - np.prod(1 - fails[::2] * fails[1::2]))


def test_a_collapse_is_part_of_the_event():
    def model(a, b):
        return {"used": a + b if a + b < 5 else 1 / 0}

    target = joint({"a": NORMAL, "b": NORMAL})
    assert_sharp(
        auto(target, "used > 6", model=model, on_failure="hit", budget=600), Q(5 / 2**0.5), 0.1
    )


def flaky(x):
    return 1 / 0 if zlib.crc32(x.tobytes()) % 25 == 0 else 4 - x[0]


def test_scattered_crashes_count():
    result = auto(normals(3), flaky, on_failure="hit", vectorized=False, budget=1500)
    assert_estimates(result, 0.04)
    assert result.method == "monte_carlo"


def test_scattered_crashes_are_reported_of_a_given_proposal():
    proposal = stats.multivariate_normal([4, 0, 0])
    result = estimate(
        normals(3),
        "probability",
        flaky,
        proposal=proposal,
        on_failure="hit",
        vectorized=False,
        budget=500,
    )
    assert result.verdict == "unreliable" and "model_failed" in codes(result)


def test_a_models_own_noise_is_named():
    rng = np.random.default_rng(0)
    result = auto(
        normals(3), lambda x: 3.5 - x[0] + 0.2 * rng.standard_normal(), vectorized=False, budget=400
    )
    assert "noisy_model" in codes(result)


def test_ones_and_zeros_are_refused_in_a_small_run():
    with pytest.raises(Refusal, match="only the numbers 0 and 1"):
        estimate(normals(2), "probability", lambda x: int(x[0] > 1), vectorized=False, budget=300)


def worst_of(x):
    return 4 - x.max(axis=-1)


def test_the_intervals_of_subset_simulation_cover():
    settings = {"method": "subset", "vectorized": True, "n": 3000}
    results = [
        estimate(normals(20), "probability", worst_of, seed=k, **settings) for k in range(30)
    ]
    assert_covers(results, 1 - Q(-4) ** 20)
    assert sum(each.verdict == "reliable" for each in results) >= 25


def test_auto_falls_back_on_subsets_where_one_number_hides_many_modes():
    result = auto(normals(60), worst_of, budget=20_000)
    assert_sharp(result, 1 - Q(-4) ** 60, 0.15)
    assert result.method == "subset" and result.model_calls <= 20_000


def test_on_a_small_budget_it_asks_for_the_parts():
    result = auto(normals(20), worst_of, budget=400)
    assert result.verdict != "reliable" and "hidden_parts" in codes(result)


def test_subsets_follow_outputs_in_unlike_units():
    def model(x):
        return {"a": x[..., 0], "b": 1e3 * x[..., 1]}

    settings = {"model": model, "method": "subset", "budget": 20_000}
    assert_sharp(
        estimate(normals(2), "probability", "a > 3.5 or b > 3500", **settings), 2 * Q(3.5), 0.2
    )


def test_subsets_are_doubted_beside_a_mode_that_the_levels_do_not_lead_to():
    def margin(x):
        return np.minimum(4.5 - x[..., 0], 1e3 * (4.3 - x[..., 1]))

    result = estimate(normals(4), "probability", margin, method="subset", budget=30_000)
    assert result.verdict != "reliable" and "missed_mass" in codes(result)


@pytest.mark.parametrize(
    ("estimand", "of"), [("mean", "x0"), ("probability", {"a": "x0 > 3", "b": "x1 > 3"})]
)
def test_subsets_serve_one_probability(estimand, of):
    with pytest.raises(Refusal, match="method=importance proposal=auto"):
        estimate(normals(2), estimand, of, method="subset")
