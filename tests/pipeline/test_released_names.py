"""The names that released configs and programs use."""

import pkgutil

import pytest

from tests.conftest import ROOT
from tests.harness import assert_estimates

STORED = ROOT / "tests/pipeline/stored"
TARGETS = {
    path for file in STORED.glob("format_*_targets.txt") for path in file.read_text().split()
}
SHOWN_IN_THE_MANUAL = [
    "pipeline.command.main",
    "samplers.basics.blocks.Block",
    "samplers.blocks.Block",
    "samplers.blocks.Slot",
    "samplers.estimands.base.Estimand",
    "samplers.methods.accepting.Accepting",
    "samplers.methods.accepting.Trial",
    "samplers.methods.base.Method",
    "samplers.methods.base.Sampler",
]
OWN_METHODS = """\
from dataclasses import dataclass

import numpy as np

from samplers.blocks import Block
from samplers.methods.accepting import Accepting, Trial
from samplers.methods.base import Method, Sampler


@dataclass(frozen=True)
class AboveCut(Accepting):
    cut: float
    acceptance: float = 0.1

    def attempt(self, count, rng):
        x = rng.standard_normal(count)
        return Trial(x, x >= self.cut)


class Naive(Method):
    name = "naive"

    def prepare(self, problem, probe, n):
        return AboveCut(problem.density.support.interval[0])


@dataclass(frozen=True)
class FromGrid(Sampler):
    x: np.ndarray
    cdf: np.ndarray

    def draw(self, slot):
        return Block(np.interp(slot.uniforms(), self.cdf, self.x))


class Grid(Method):
    name = "grid"

    def prepare(self, problem, probe, n):
        edges = np.linspace(1, 9, 4001)
        masses = np.exp(probe.logpdf((edges[1:] + edges[:-1]) / 2))
        return FromGrid(edges, np.append(0, np.cumsum(masses)) / masses.sum())
"""


@pytest.mark.parametrize("path", [*sorted(TARGETS), *SHOWN_IN_THE_MANUAL])
def test_a_released_name_is_still_there(path):
    assert callable(pkgutil.resolve_name(path))


@pytest.mark.parametrize(("name", "evaluations"), [("Naive", 0), ("Grid", 4000)])
def test_a_method_written_for_a_release_still_runs(name, evaluations, run, here):
    (here / "mine/method").mkdir(parents=True)
    (here / "mine/method/own.yaml").write_text(f"_target_: own_methods.{name}\n")
    (here / "own_methods.py").write_text(OWN_METHODS)
    result = run("--config-dir", "mine", "method=own", "target.c=1", "n=5000")
    assert_estimates(result, 1.525135276)
    assert result.evaluations >= 5000 + evaluations


def test_a_folder_that_a_release_wrote_is_still_ours_to_write_in(run, here):
    (here / "out/.hydra").mkdir(parents=True)
    (here / "out/.hydra/hydra.yaml").write_text("_target_: pipeline.launch.SweepStarted\n")
    assert run("n=100").n == 100
