"""The engineers' example, against the circuit's closed form."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from examples import low_pass
from tests.conftest import ROOT
from tests.harness import SIGMAS

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
PARTS = ["R1", "R2", "C1", "C2"]


def by_closed_form(count=2_000_000, spread=1.6):
    """The share that miss the specification, and its error, from widened normal scores."""
    z = spread * np.random.default_rng(0).standard_normal((4, count))
    weights = np.exp((stats.norm.logpdf(z) - stats.norm.logpdf(z, 0, spread)).sum(axis=0))
    R1, R2 = 11.3e3 * (1 + 0.01 * z[0]), 11.3e3 * (1 + 0.01 * (0.6 * z[0] + 0.8 * z[1]))
    C1, C2 = (
        np.array([[20e-9], [10e-9]]) * np.exp(np.log1p(0.02**2) ** 0.5 * z[2:]) / np.hypot(1, 0.02)
    )

    def gain(frequency):
        s = 2j * np.pi * frequency
        return -20 * np.log10(np.abs(1 + s * C2 * (R1 + R2) + s * s * R1 * R2 * C1 * C2))

    terms = weights * ((gain(700) < -1.65) | (gain(4000) > -23.1))
    return terms.mean(), terms.std() / count**0.5


def test_the_yield_of_a_filter(run, here):
    result = run("--config-dir", str(ROOT / "examples"), "+experiment=filter_yield")
    truth, error = by_closed_form()
    assert abs(result.estimate - truth) < SIGMAS * np.hypot(result.std_error, error)
    assert (result.verdict, result.failed_calls) == ("reliable", 0)
    calls = pd.read_parquet(here / "out/calls.parquet").dropna(subset="passed")
    exact = [low_pass.gain(*parts, 700) for parts in calls[PARTS].to_numpy()]
    np.testing.assert_allclose(calls["passed"], exact, atol=1e-7)


def test_a_call_has_a_time_limit():
    with pytest.raises(Exception, match="timed out"):
        low_pass.simulate(1e4, 1e4, 2e-8, 1e-8, time_limit=1e-5)
