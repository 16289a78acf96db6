"""The error of a PyMC model's log evidence, beside `pm.sample_smc` and nautilus at equal time.

    python -m benchmarks.gallery [MODEL ...]

Each run has a process of its own on one core, and its time includes compiling but no imports. Ours has its
defaults. A peer that is quicker runs again with more points, and one that is slower keeps its time. Outcomes
are kept in outputs/gallery.jsonl, and only those that are missing are run.
"""

import itertools
import json
import logging
import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import nautilus
import numpy as np
import pymc as pm
from scipy import special
from threadpoolctl import threadpool_limits

import samplers
from benchmarks.gallery_problems import GALLERY, Known
from benchmarks.tables import print_table
from samplers.ppl.pymc_model import PyMCModel

SEEDS, KEPT = (100, 101), Path("outputs/gallery.jsonl")
_CHAINS, _PARTICLES, _LIVE = 4, 1000, 500
_PATIENCE = 5  # times our time, after which nautilus is given up


class Run(NamedTuple):
    estimate: float
    error: float
    is_sound: bool = True  # as the run itself says
    seconds: float = 0.0


def by_ours(problem: Known, seed: int, size: float, ours: float) -> Run:
    found = samplers.estimate(samplers.from_pymc(problem.model), "log_normalizer", seed=seed)
    return Run(found.estimate or math.nan, found.std_error or math.nan, found.verdict == "reliable")


def by_smc(problem: Known, seed: int, size: float, ours: float) -> Run:
    """Its chains are pooled, and their spread gives the error."""
    draws = int(size * _PARTICLES)
    found = pm.sample_smc(
        draws,
        chains=_CHAINS,
        cores=1,
        model=problem.model,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    stages = [
        np.hstack(each.ravel()) for each in found.sample_stats["log_marginal_likelihood"].values
    ]
    logs = np.concatenate([each[~np.isnan(each.astype(float))] for each in stages]).astype(float)
    return Run(
        special.logsumexp(logs) - math.log(len(logs)), logs.std(ddof=1) / math.sqrt(len(logs))
    )


def by_nautilus(problem: Known, seed: int, size: float, ours: float) -> Run:
    """With the prior written by hand, and the likelihood compiled as it is for us."""
    model = PyMCModel(problem.model, "model")
    unconstrain, log_likelihood = model.unconstrain(), model.log_density(list(model.observed))
    sampler = nautilus.Sampler(
        lambda u: problem.place(special.ndtri(u)),
        lambda x: np.nan_to_num(log_likelihood(unconstrain(x))[:, 0], nan=-np.inf, neginf=-np.inf),
        problem.dim,
        int(size * _LIVE),
        n_networks=2,
        vectorized=True,
        seed=seed,
    )
    if not sampler.run(n_eff=10_000 * size, discard_exploration=True, timeout=_PATIENCE * ours):
        return Run(math.nan, math.nan, is_sound=False)
    return Run(sampler.log_z, sampler.n_eff**-0.5)


METHODS = {"ours": by_ours, "sample_smc": by_smc, "nautilus": by_nautilus}


def solve(method: str, name: str, seed: int, size: float, ours: float) -> Run:
    """Its estimate is less the truth."""
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with threadpool_limits(1), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        problem, started = GALLERY[name](np.random.default_rng(0)), time.perf_counter()
        run = METHODS[method](problem, seed, size, ours)
    off = float(run.estimate - problem.log_evidence)
    return Run(off, float(run.error), run.is_sound, time.perf_counter() - started)


def at_equal_time(method: str, name: str, seed: int, ours: float) -> Run:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        run = pool.submit(solve, method, name, seed, 1.0, ours).result()
        if run.seconds < 0.9 * ours:
            run = pool.submit(solve, method, name, seed, 1.3 * ours / run.seconds, ours).result()
    return run


def report(kept: dict[str, Run]) -> None:
    runs = np.array(
        [[[kept[f"{m}, {name}, {s}"] for s in SEEDS] for m in METHODS] for name in GALLERY]
    )
    off, errors, is_sound, seconds = np.moveaxis(runs, -1, 0)
    sizes, times = np.sqrt((off**2).mean(axis=2)), seconds.mean(axis=2)
    print_table(
        ["model", "parameters", *METHODS, "sample_smc's time over ours", "nautilus's"],
        (
            [name, make(np.random.default_rng(0)).dim]
            + ["unfinished" if np.isnan(each) else f"{each:.2g}" for each in sizes[k]]
            + [f"{each / times[k, 0]:.2g}" for each in times[k, 1:]]
            for k, (name, make) in enumerate(GALLERY.items())
        ),
    )
    counts = [is_sound, *(is_sound * (np.abs(off) > z * errors) for z in (1.96, 5))]
    wins = np.bincount(np.nan_to_num(sizes, nan=np.inf).argmin(axis=1), minlength=len(METHODS))
    print_table(
        ["", "least error", "runs offered as sound", "missed", "missed far"],
        ([m, wins[k], *(int(each[:, k].sum()) for each in counts)] for k, m in enumerate(METHODS)),
    )


if __name__ == "__main__":
    KEPT.parent.mkdir(exist_ok=True)
    KEPT.touch()
    kept = {key: Run(*run) for key, run in map(json.loads, KEPT.read_text().splitlines())}
    for seed, name, method in itertools.product(SEEDS, sys.argv[1:] or GALLERY, METHODS):
        if (key := f"{method}, {name}, {seed}") not in kept:
            ours = 0.0 if method == "ours" else kept[f"ours, {name}, {seed}"].seconds
            kept[key] = at_equal_time(method, name, seed, ours)
            with KEPT.open("a") as file:
                print(json.dumps([key, kept[key]]), file=file)
    if not sys.argv[1:]:
        report(kept)
