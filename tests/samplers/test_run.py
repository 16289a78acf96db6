import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import samplers
from samplers import Refusal, proposals, targets
from samplers.core.blocks import sobol
from samplers.estimands.mean import Mean, Probability
from samplers.estimands.quantile import Quantile
from samplers.methods.importance import Importance, SelfNormalized
from samplers.methods.monte_carlo import MonteCarlo
from samplers.methods.rejection import Rejection
from samplers.methods.resampling import Resampling
from samplers.model.workers import local_workers
from tests.harness import P_VALUE, assert_covers, assert_estimates, solve

NORMAL = targets.scipy("norm")
WIDE = proposals.normal(NORMAL, 0, 1.5)


def timeless(result):
    return replace(result, seconds=0)


@pytest.mark.parametrize(
    "method", [Rejection(), Importance("sobol"), Resampling()], ids=lambda m: m.name
)
@pytest.mark.parametrize("estimand", [Mean(NORMAL, "x^2"), Quantile(NORMAL, 0.9)], ids=str)
def test_workers_never_change_the_bits(method, estimand):
    plan = {"n": 400_000, "replicates": 2, "audit": 0}
    alone = solve(NORMAL, method, estimand, WIDE, **plan)
    with local_workers(3) as workers:
        together = solve(NORMAL, method, estimand, WIDE, workers, **plan)
    assert timeless(alone.result) == timeless(together.result)


def test_a_python_function_is_called_by_one_thread():
    threads = set()
    samplers.estimate(stats.norm(), "mean", lambda x: threads.add(threading.get_ident()) or x)
    assert len(threads) == 1


def test_rtol_stops_at_one_block_for_any_workers_and_still_covers():
    estimand, plan = Mean(NORMAL, "x^2"), {"n": 10**9, "rtol": 0.02, "audit": 0}
    runs = solve(NORMAL, Importance(), estimand, WIDE, replicates=150, **plan).replicates
    assert_covers(runs, 1.0)
    assert all(r.std_error <= 0.02 * r.estimate and r.n < 5000 for r in runs)
    with local_workers(4) as workers:
        assert timeless(
            solve(NORMAL, Importance(), estimand, WIDE, workers, **plan).result
        ) == timeless(runs[0])


def test_rtol_does_not_stop_on_a_handful_of_hits():
    result = solve(NORMAL, MonteCarlo(), Probability(NORMAL, "x > 3"), n=10**8, rtol=0.9).result
    assert 300 <= result.estimate * result.n < 1000


@pytest.mark.parametrize("method", [SelfNormalized(), Resampling()], ids=lambda m: m.name)
def test_memory_does_not_grow_with_n(method):
    peaks = []
    for n in (1_200_000, 8_000_000):
        tracemalloc.start()
        solve(NORMAL, method, None, WIDE, n=n, audit=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 10**7


def test_a_block_continues_its_scramble():
    whole, part = (sobol(3, 64 - skip, np.random.default_rng(0), skip) for skip in (0, 24))
    np.testing.assert_array_equal(whole[24:], part)


def test_the_estimand_is_evaluated_only_where_the_weight_is_positive():
    result = samplers.estimate(stats.gamma(3), "mean", "log(x)", proposal=stats.t(3, 2.5, 1.5))
    assert_estimates(result, 0.9227843351)
    with pytest.raises(Refusal, match=r"NaN\) at the draw x = -"):
        samplers.estimate(stats.norm(), "mean", "log(x)")


def test_a_result_too_small_for_a_float():
    target = samplers.density(logpdf="-x^2/2 - 1500")
    with pytest.raises(Refusal, match="log_normalizer"):
        samplers.estimate(target, "integral", "1")
    assert_estimates(samplers.estimate(target, "log_normalizer"), np.log(2 * np.pi) / 2 - 1500)


@pytest.mark.parametrize(
    "target",
    [stats.norm(1, 2), stats.Normal(mu=1, sigma=2), samplers.density(pdf=stats.norm(1, 2).pdf)],
    ids=["frozen", "new", "function"],
)
def test_sampling_in_one_line(target):
    draws = samplers.sample(target, 20_000, seed=3)
    assert draws.shape == (20_000,)
    assert stats.kstest(draws, stats.norm(1, 2).cdf).pvalue > P_VALUE


def test_a_bare_function_is_not_guessed_to_be_a_log():
    with pytest.raises(Refusal, match="logpdf="):
        samplers.sample(np.exp)


def test_the_library_loads_none_of_the_application():
    heavy = {"hydra", "omegaconf", "mlflow", "pandas", "pyarrow", "matplotlib", "rich", "pipeline"}
    code = f"import samplers, sys; samplers.estimate; print(sys.modules.keys() & {heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
