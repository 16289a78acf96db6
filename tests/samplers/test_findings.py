"""A run is reliable only on evidence. Each finding, on both sides of its threshold."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.generator import FAMILIES, generate
from samplers import density, estimate, targets
from samplers.diagnostics.claims import of_the_reference
from samplers.diagnostics.draws import from_draws
from samplers.diagnostics.reference import Reference
from samplers.estimands.mean import LogNormalizer, Mean, Probability
from samplers.methods.importance import Importance
from samplers.methods.monte_carlo import MonteCarlo
from samplers.methods.sequential import Sequential
from samplers.tuning.auto import Auto
from tests.harness import assert_estimates, codes, solve

NORMAL, Q = stats.norm(), stats.norm.sf


def normals(dim):
    return stats.norm(np.zeros(dim))


class Steps:
    """Five normal steps, each with the same log weight."""

    def __init__(self, log_weight=0.0, source=lambda rng: rng):
        self.log_weight, self.source = log_weight, source

    def start(self, size):
        return np.zeros((size, 2))

    def step(self, state, rng):
        state = state + np.column_stack(
            [self.source(rng).normal(size=len(state)), np.ones(len(state))]
        )
        return state, self.log_weight, state[:, 1] >= 5

    def value(self, state):
        return state[:, 0]


@pytest.mark.parametrize(("skewness", "is_skewed"), [(0.19, False), (0.21, True)])
def test_skewed(skewness, is_skewed, monkeypatch):
    """Few samples are so skewed while many draws carry their error, so the shape of the terms is given."""
    outcome = solve(targets.scipy("expon"), MonteCarlo(), audit=0)
    terms = replace(
        outcome.reduction.estimand.terms(outcome.reduction.summary.record), skewness=skewness
    )
    monkeypatch.setattr(outcome.reduction.estimand, "terms", lambda record: terms)
    assert [each.code for _, each in from_draws(outcome.reduction, "", False)] == [
        "skewed"
    ] * is_skewed


@pytest.mark.parametrize(("n", "is_met"), [(5000, False), (50_000, True)])
def test_rtol_not_met(n, is_met):
    result = estimate(stats.expon(), rtol=0.01, n=n)
    assert (codes(result), result.verdict) == (set() if is_met else {"rtol_not_met"}, "reliable")


@pytest.mark.parametrize(("pilot", "has_failed"), [(120, True), (6000, False)])
def test_tuning_failed(pilot, has_failed):
    target = targets.formula(logpdf="-sum((x - 3)^2)*8", dim=8)
    result = solve(
        target, Importance(), LogNormalizer(target), Auto(target, pilot), n=500, audit=0
    ).result
    assert ("tuning_failed" in codes(result)) == has_failed


def test_a_starved_audit_names_a_budget_that_does():
    def run(budget):
        return estimate(
            normals(4), "probability", lambda x: 3.5 - x[:, 0], proposal="auto", budget=budget
        )

    starved = run(100)
    assert (starved.verdict, starved.audit["could_hide"]) == ("doubtful", None)
    (message,) = (each.message for each in starved.findings if each.code == "audit_starved")
    fed = run(int(re.search(r"budget=(\d+)", message)[1]))
    assert fed.verdict == "reliable" and fed.audit["miss_chance"] <= 0.05
    assert fed.audit["could_hide"] == pytest.approx(2 * fed.std_error)


@pytest.mark.parametrize("dim", [2, 20])
@pytest.mark.parametrize(("second", "is_missed"), [(3.7, True), (6.5, False)])
def test_a_second_failure_mode_in_other_units(dim, second, is_missed):
    def margin(x):
        return np.minimum(3.5 - x[:, 0], 50 * (second - x[:, 1:].sum(axis=1) / np.sqrt(dim - 1)))

    result = estimate(normals(dim), "probability", margin, proposal="laplace", budget=1200)
    assert ("missed_mass" in codes(result), result.verdict == "reliable") == (
        is_missed,
        not is_missed,
    )


def test_the_audit_has_draws_of_its_own_from_the_seed():
    def audited(seed):
        seen = []
        proposal = stats.norm([3, 0, 0])
        estimate(
            normals(3),
            "probability",
            lambda x: seen.append(x) or 3 - x[:, 0],
            proposal=proposal,
            n=100,
            audit=200,
            seed=seed,
            vectorized=True,
        )
        return np.vstack(seen)[100:140]

    assert np.array_equal(audited(1), audited(1)) and not np.array_equal(audited(1), audited(2))


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("edge", "matters"), [(3.5, True), (6.3, False)])
def test_model_failed(dim, edge, matters):
    def margin(x):
        rows = x.reshape(len(x), -1)
        return np.where(rows[:, -1] < -edge, np.nan, 4 - rows[:, 0])

    proposal = stats.norm([4, 0][:dim], [1, 0.75][:dim])
    result = estimate(
        normals(dim), "probability", margin, proposal=proposal, n=3000, vectorized=True
    )
    assert ("model_failed" in codes(result), result.verdict == "reliable") == (matters, not matters)


@pytest.mark.parametrize(("edge", "matters"), [(2.5, True), (12, False)])
def test_a_density_that_fails_where_the_proposal_does_not_go(edge, matters):
    target = density(logpdf=lambda x: np.where(x > edge, np.nan, -x * x / 2))
    result = estimate(target, proposal=stats.uniform(-7, 7 + min(edge, 7)), n=5000)
    assert ("model_failed" in codes(result)) == matters


OWN = np.random.default_rng(5)


@pytest.mark.parametrize(
    ("source", "verdict"),
    [
        (lambda rng: rng, "reliable"),
        (lambda rng: OWN, "doubtful"),
        (lambda rng: np.random.default_rng(1), "unreliable"),
    ],
)
def test_a_process_must_use_the_generator_that_it_is_handed(source, verdict):
    result = solve(targets.process(Steps(source=source)), Sequential(), n=2000).result
    assert (result.verdict, "repeated_draws" in codes(result)) == (verdict, verdict != "reliable")


def test_a_proposal_with_a_fixed_seed():
    class Fixed:
        def sample(self, size, rng):
            return stats.norm.rvs(3, size=size, random_state=42)

        def logpdf(self, x):
            return stats.norm.logpdf(x, 3)

    assert "repeated_draws" in codes(
        estimate(NORMAL, "probability", "x > 3", proposal=Fixed(), n=2000)
    )


@pytest.mark.parametrize(
    ("log_weight", "normalized", "is_flagged"),
    [
        (0, None, False),
        (0.02, None, True),
        (1, None, True),
        (-1, None, True),
        (1, True, True),
        (1, False, False),
    ],
)
def test_the_weights_of_a_probability_must_average_one(log_weight, normalized, is_flagged):
    target = targets.process(Steps(log_weight), normalized=normalized)
    result = solve(target, Sequential(), Probability(target, "x > 0"), n=4000).result
    assert ("not_normalized" in codes(result)) == is_flagged
    if not is_flagged:
        assert_estimates(result, 0.5)


def test_a_mean_under_weights_as_they_come_may_be_a_count():
    target = targets.process(Steps(np.log(2)))
    result = solve(target, Sequential(), Mean(target, "x^2"), n=4000).result
    assert result.verdict == "reliable"
    assert_estimates(result, 32 * 5)


@pytest.mark.parametrize(("factor", "is_flagged"), [(1, True), (np.pi**-0.5, False)])
@pytest.mark.parametrize("role", ["target", "proposal"])
def test_a_subclass_of_scipys_must_integrate_to_one(factor, is_flagged, role):
    class Bell(stats.rv_continuous):
        def _pdf(self, x):
            return factor * np.exp(-x * x)

    pair = (Bell(), stats.norm(1)) if role == "target" else (stats.norm(0, 0.5), Bell())
    result = estimate(pair[0], "probability", "x > 1", proposal=pair[1], n=4000, audit=False)
    assert ("not_normalized" in codes(result), result.verdict == "reliable") == (
        is_flagged,
        not is_flagged,
    )


@pytest.mark.parametrize(("errors", "is_flagged"), [(4.5, False), (5.5, True)])
def test_contradicted(errors, is_flagged):
    outcome = solve(targets.scipy("norm"), MonteCarlo(), audit=0)
    reference = Reference(outcome.result.estimate + errors * outcome.result.std_error)
    assert [each.code for _, each in of_the_reference(reference, outcome.reduction)] == [
        "contradicted"
    ] * is_flagged


@pytest.mark.parametrize(
    ("target", "estimand", "of", "proposal", "truth"),
    [
        (density(pdf="1/(1 + x^2)", support=(0, np.inf)), "integral", "1", "auto", np.pi / 2),
        (NORMAL, "mean", "exp(0.495*x^2)", stats.norm(0, 10), 10),
        (stats.expon(), "mean", "exp(0.99*x)", stats.expon(scale=1 / 0.012), 100),
        (stats.expon(), "probability", "x > 10", stats.expon(10), np.exp(-10)),
        (
            density(pdf="1/((1 + x0^2)*(1 + x1^2))", dim=2, support=(0, np.inf)),
            "probability",
            "x0 < 1",
            "auto",
            0.5,
        ),
        (
            density(logpdf="where(max(abs(x)) < 10, -sum(x^2)/2, -1e100)", dim=2),
            "integral",
            "1",
            stats.norm([0, 0], 1.5),
            2 * np.pi,
        ),
    ],
)
def test_no_needless_alarm_and_no_wrong_reference(target, estimand, of, proposal, truth):
    result = estimate(target, estimand, of, proposal=proposal, n=20_000)
    assert (result.verdict, codes(result)) == ("reliable", set())
    assert_estimates(result, truth)
    assert result.reference is None or result.reference == pytest.approx(truth, rel=1e-6)


def test_a_mean_that_does_not_exist_has_no_reference():
    result = estimate(stats.geom(0.5), "mean", "2^x")
    assert (result.reference, result.verdict) == (None, "unreliable")


@pytest.mark.parametrize(("scale", "verdict"), [(1.5, "unreliable"), (10, "reliable")])
def test_an_infinite_variance_out_of_reach_is_a_note(scale, verdict):
    result = estimate(stats.laplace(), "mean", "x^2", proposal=stats.norm(0, scale))
    assert (result.verdict, "infinite_variance" in codes(result)) == (verdict, True)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_generators_answers_are_right(family):
    problem = next(
        each for each in (generate(family, seed) for seed in range(50)) if 2 < each.dim < 9
    )
    assert_estimates(
        estimate(**problem.arguments, proposal="auto", n=40_000, audit=False), problem.truth
    )


def test_a_design_point_does_not_excuse_a_heavy_tail():
    """The boundary bends toward the origin, so that one normal misses most of the event."""

    def margin(x):
        return 5 - x[:, 0] - 0.09 * (x[:, 1:] ** 2).sum(axis=1)

    result = estimate(normals(60), "probability", margin, proposal="laplace", n=3000, audit=False)
    assert result.pareto_k > 1 and "heavy_tail" in codes(result)


RARE_LOSSES = {  # each with its mean
    "1 + 1e4*(x1 > 4)": 1 + 1e4 * stats.norm.sf(4),
    "x0 + 1e4*(x1 > 4)": 1e4 * stats.norm.sf(4),
    "x0^2 - 5e4*max(x1 - 4, 0)": 1 - 5e4 * (stats.norm.pdf(4) - 4 * stats.norm.sf(4)),
}


@pytest.mark.parametrize("loss", RARE_LOSSES)
def test_a_rare_loss_that_no_draw_reached(loss):
    assert estimate(normals(2), "mean", loss, budget=2000).verdict != "reliable"


@pytest.mark.parametrize("loss", RARE_LOSSES)
def test_auto_finds_a_rare_loss(loss):
    result = estimate(normals(2), "mean", loss, proposal="auto", budget=10_000)
    assert result.verdict == "reliable"
    assert abs(result.estimate - RARE_LOSSES[loss]) < 4 * result.std_error < 0.1
