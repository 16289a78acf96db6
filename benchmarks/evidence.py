"""The error of a log evidence, beside nautilus and dynesty at equal calls, our audit included.

    python -m benchmarks.evidence [METHOD ...]

nautilus stops by its own rule, and the others get the calls that it made. Each run's outcome is kept
in outputs/evidence.json, so naming methods runs only those again.
"""

import itertools
import json
import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import dynesty
import nautilus
import numpy as np
from threadpoolctl import threadpool_limits

import samplers
from benchmarks.posterior_problems import POSTERIORS, Known, known
from benchmarks.tables import print_table
from samplers.core.arrays import Array

SEEDS, KEPT = range(100, 103), Path("outputs/evidence.json")
_FIRST_LIVE, _TRIALS, _NEAR = 100, 4, 0.15  # for dynesty, until its calls are this near the others'


class Run(NamedTuple):
    estimate: float
    error: float
    calls: int
    is_sound: bool = True  # as the run itself says
    seconds: float = 0.0


def by_nautilus(problem: Known, calls: int, seed: int) -> Run:
    """With a quarter of its usual live points and half its networks, which saves it calls and time."""
    sampler = nautilus.Sampler(
        problem.place,
        problem.log_likelihood,
        problem.dim,
        500,
        n_networks=2,
        vectorized=True,
        seed=seed,
    )
    sampler.run(discard_exploration=True)  # without which it is biased, by up to 0.14 here
    return Run(sampler.log_z, sampler.n_eff**-0.5, sampler.n_like)


def by_dynesty(problem: Known, calls: int, seed: int) -> Run:
    """Runs that are not counted find how many live points the calls pay for."""

    def run(live: int) -> Run:
        started = time.process_time()
        sampler = dynesty.NestedSampler(
            lambda x: problem.log_likelihood(x[None])[0],
            lambda u: problem.place(u[None])[0],
            problem.dim,
            live,
            bootstrap=0,  # with few live points its bounds otherwise swell, and a run takes hours
            enlarge=1.25,
            rstate=np.random.default_rng(seed),
        )
        sampler.run_nested(maxcall=3 * calls, print_progress=False)
        found, seconds = sampler.results, time.process_time() - started
        return Run(found.logz[-1], found.logzerr[-1], int(sampler.ncall), seconds=seconds)

    live, runs = _FIRST_LIVE, list[Run]()
    for _ in range(_TRIALS):
        runs.append(run(live))
        if abs(runs[-1].calls / calls - 1) < _NEAR:
            break
        live = max(int(live * calls / runs[-1].calls), 3 * problem.dim)
    return min(runs, key=lambda each: abs(each.calls - calls))


def by_ours(problem: Known, calls: int, seed: int) -> Run:
    def log_likelihood(x: Array) -> Array:
        return problem.log_likelihood(x)

    target = samplers.posterior(problem.prior, log_likelihood)
    found = samplers.estimate(target, "log_normalizer", budget=calls, n=calls, seed=seed)
    estimate, error = found.estimate or math.nan, found.std_error or math.nan
    return Run(estimate, error, found.model_calls or 0, found.verdict == "reliable")


METHODS = {"nautilus": by_nautilus, "ours": by_ours, "dynesty": by_dynesty}


def solve(method: str, name: str, seed: int, calls: int) -> Run:
    problem, started = known(name), time.process_time()
    with threadpool_limits(1), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        run = METHODS[method](problem, calls, seed)
    return run._replace(seconds=run.seconds or time.process_time() - started)


def report(kept: dict[str, Run]) -> None:
    order = ["ours", "nautilus", "dynesty"]
    runs = np.array(
        [[[kept[f"{m}, {name}, {s}"] for s in SEEDS] for m in order] for name in POSTERIORS]
    )
    estimates, errors, calls, is_sound, seconds = np.moveaxis(runs, -1, 0)
    off = estimates - np.array([known(name).log_evidence for name in POSTERIORS])[:, None, None]
    sizes, times = np.sqrt((off**2).mean(axis=2)), seconds.mean(axis=2)
    print_table(
        ["posterior", "parameters", "calls", *order, "nautilus's time over ours", "dynesty's"],
        (
            [
                name,
                known(name).dim,
                f"{round(calls[k, 1].mean(), -3):,.0f}",
                *(f"{e:.2g}" for e in sizes[k]),
            ]
            + [f"{each / times[k, 0]:.2g}" for each in times[k, 1:]]
            for k, name in enumerate(POSTERIORS)
        ),
    )
    counts = [is_sound * (np.abs(off) > z * errors) for z in (-1, 1.96, 5)]
    wins = np.bincount(np.nan_to_num(sizes, nan=np.inf).argmin(axis=1), minlength=len(order))
    print_table(
        ["", "least error", "runs offered as sound", "missed", "missed far"],
        ([m, wins[k], *(int(each[:, k].sum()) for each in counts)] for k, m in enumerate(order)),
    )


if __name__ == "__main__":
    kept = {k: Run(*v) for k, v in json.loads(KEPT.read_text()).items()} if KEPT.exists() else {}
    KEPT.parent.mkdir(exist_ok=True)
    pairs = list(itertools.product(POSTERIORS, SEEDS))
    for method in sys.argv[1:] or METHODS:
        calls = [kept.get(f"nautilus, {name}, {s}", Run(0, 0, 0)).calls for name, s in pairs]
        with ProcessPoolExecutor() as pool:
            found = pool.map(solve, [method] * len(pairs), *zip(*pairs, strict=True), calls)
            for (name, seed), run in zip(pairs, found, strict=True):
                kept[f"{method}, {name}, {seed}"] = run
                KEPT.write_text(json.dumps(kept))
    if len(kept) == len(METHODS) * len(pairs):
        report(kept)
