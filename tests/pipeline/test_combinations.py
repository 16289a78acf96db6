"""Every option with every other. The options are those in `conf/`, so a new one is tried unasked.

Each pair of options from two groups meets in at least one run, which must give a result or a refusal.
"""

import contextlib
import itertools
import json
import math
import statistics
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from pipeline.config.build import Builder
from pipeline.config.catalog import GROUPS, Catalog
from pipeline.config.options import Origin
from samplers import Refusal
from samplers.model.workers import Workers
from samplers.plan import Plan
from samplers.ppl import options
from samplers.run import run
from tests.conftest import ROOT

CATALOG = Catalog([])
NORMAL = {"name": "norm"}
# For the options that do not run on their defaults. Each target calls its first coordinate `a`.
SETTINGS = {
    "target=truncnorm": {"c": -1, "names": ["a"]},
    "target=scipy": {"name": "gamma", "params": {"a": 2}, "names": ["a"]},
    "target=formula": {"logpdf": "-(a^2 + b^2 + a*b)/2", "names": ["a", "b"]},
    "target=python": {"function": "model.py:density", "names": ["a"]},
    "target=flat": {"support": [0, 2], "names": ["a", "b"]},
    "target=table": {"values": [0, 1, 2], "weights": [1, 2, 1], "names": ["a"]},
    "target=mixture": {"components": [NORMAL, {"name": "expon"}], "names": ["a"]},
    "target=product": {"marginals": [NORMAL, {"name": "expon"}], "names": ["a", "b"]},
    "target=multivariate_normal": {"cov": [[1, 0.5], [0.5, 2]], "names": ["a", "b"]},
    "target=joint": {"inputs": {"a": NORMAL, "k": {"values": [0, 1], "weights": [3, 1]}}},
    "target=posterior": {"prior": {"a": NORMAL, "b": NORMAL}, "function": "model.py:likelihood"},
    "target=pymc": {"function": "model.py:in_pymc"},
    "target=numpyro": {"function": "model.py:in_numpyro"},
    "target=random_walk": {"step": NORMAL, "lower": -2, "upper": 2, "names": ["a"]},
    "target=process": {"function": "model.py:Steps", "names": ["a"]},
    "proposal=exponential": {"loc": -1},
    "proposal=uniform": {"low": -6, "high": 9},
    "proposal=formula": {"pdf": "1/(1 + x^2)"},
    "proposal=table": {"values": [0, 1, 2]},
    "proposal=mixture": {"components": [NORMAL, {"name": "cauchy"}]},
    "proposal=product": {"marginals": [{"name": "cauchy"}] * 2},
    "proposal=random_walk": {"step": {"name": "norm", "params": {"loc": 0.2}}},
    "proposal=python": {"function": "model.py:heavy"},
    "proposal=fitted": {"file": str(ROOT / "tests/pipeline/stored/format_1/proposal.json")},
    "method=imported": {"file": "draws.csv"},
    "estimand=probability": {"of": "a > 1.2"},
    "estimand=quantile": {"p": 0.7},
}
MODEL = """
import numpy as np
from scipy import stats

heavy = stats.t(3)

def density(x):
    return -np.abs(x - 0.3) ** 2.5

def likelihood(a, b):
    return -0.5 * (a + b - 1) ** 2

def in_pymc():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("y", pm.HalfNormal("a"), observed=1.0)
    return model

def in_numpyro():
    from numpyro import deterministic, distributions, sample

    a, b = sample("a", distributions.Normal()), sample("b", distributions.Uniform())
    sample("y", distributions.Normal(deterministic("total", a + b)), obs=1.0)

class Steps:
    def start(self, size):
        return np.zeros(size)

    def step(self, state, rng):
        return state + rng.normal(size=len(state)), 0.0, rng.random(len(state)) < 0.5
"""
SIGMAS = 6


def pairs_in(choices):
    """A proposal meets the other options only under a method that draws from it."""
    draws_from_it = choices["method"] in WITH_PROPOSALS
    met = [pair for pair in choices.items() if pair[0] != "proposal" or draws_from_it]
    return set(itertools.combinations(met, 2))


def takes_proposals(method):
    """Whether it does so for a density or for a walk."""
    for target in ("truncnorm", "random_walk"):
        choices = {"target": target, "proposal": "auto", "method": method, "estimand": "mean"}
        with contextlib.suppress(Refusal):
            if builder(choices).problem().tuner:
                return True
    return False


def builder(choices):
    config = {group: CATALOG.read(group, option) for group, option in choices.items()}
    for group, option in choices.items():
        config[group] |= {"of": "a"} if "of" in config[group] else {}
        config[group] |= SETTINGS.get(f"{group}={option}", {})
    return Builder(config, choices, Origin(Path.cwd(), (), ""))


def covering_design():
    """Runs in which every pair meets, chosen greedily in a fixed random order."""
    runs = [
        dict(zip(GROUPS, chosen, strict=True))
        for chosen in itertools.product(*map(CATALOG.options, GROUPS))
    ]
    runs = [(runs[k], pairs_in(runs[k])) for k in np.random.default_rng(0).permutation(len(runs))]
    chosen, met = [], set()
    for wanted in range(math.comb(len(GROUPS), 2), 0, -1):
        for choices, pairs in runs:
            if len(pairs - met) >= wanted:
                chosen.append(choices)
                met |= pairs
    return chosen


WITH_PROPOSALS = set(filter(takes_proposals, CATALOG.options("method")))


def solve(choices):
    return run(builder(choices).problem(), Plan(n=512, audit=600), Workers()).result


@pytest.fixture(autouse=True)
def files(here):
    (here / "model.py").write_text(MODEL)
    (here / "draws.csv").write_text("a,log_weight\n" + "".join(f"{k % 3},0\n" for k in range(99)))


@pytest.fixture(autouse=True)
def each_library_compiles_once(monkeypatch):
    for library in ("pymc", "numpyro"):
        make, made = getattr(options, library), []
        monkeypatch.setattr(options, library, partial(only_once, make, made))


def only_once(make, made, *args):
    made += [] if made else [make(*args)]
    return made[0]


def test_every_pair_of_options_gives_a_result_or_a_refusal():
    answered, estimates = set(), defaultdict(list)
    for choices in covering_design():
        try:
            result = solve(choices)
        except Refusal:
            continue
        except Exception as error:
            error.add_note(str(choices))
            raise
        json.dumps(result.to_dict(), allow_nan=False)
        answered |= {option for pair in pairs_in(choices) for option in pair}
        if result.verdict == "reliable":
            estimates[result.problem].append((result.estimate, result.std_error, choices))
    never = {(group, name) for group in GROUPS for name in CATALOG.options(group)} - answered
    assert not never, "These are always refused. Do they need an entry in SETTINGS?"
    for answers in estimates.values():
        middle, usual = (statistics.median(each[k] for each in answers) for k in (0, 1))
        for estimate, error, choices in answers:
            assert abs(estimate - middle) <= SIGMAS * math.hypot(error, usual) + 1e-6, choices
