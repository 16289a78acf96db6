"""The error of `proposal=auto` at 500 and 2,000 calls, its audit included, beside four peers.

    python -m benchmarks.budget [METHOD ...]

Each run's outcome is kept in outputs/budget.json, so naming methods runs only those again.
"""

import itertools
import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot
from scipy import stats

import samplers
from benchmarks.peers import PEERS, Counted
from benchmarks.structures import structures
from benchmarks.tables import print_table

OURS, TRUTH = "ours", "truth"
BUDGETS, SEEDS, FAR = (500, 2000), range(100, 105), 5
KEPT = Path("outputs/budget.json")
Run = list[Any]  # the estimate, its standard error, and whether it was offered as sound


def solve(method: str, name: str, budget: int, seed: int) -> Run:
    structure = structures()[name]
    given: dict[str, Any] = {"proposal": "auto", "vectorized": True}
    try:
        if method == TRUTH:
            if name.startswith("plane"):
                return [stats.norm.sf(3.5), 0.0, True]
            # Published values have too few digits, so a million Sobol' points and no emulator refine them.
            given |= {
                "points": "sobol",
                "n": 2**20 // (1 + structure.inputs.dim // 50 * 3),
                "audit": False,
            }
        elif method == OURS:
            given = {"proposal": "auto", "budget": budget}
        else:
            ot.RandomGenerator.SetSeed(seed)
            with np.errstate(all="ignore"):
                return [
                    *PEERS[method](Counted(structure, budget), np.random.default_rng(seed)),
                    True,
                ]
        result = samplers.estimate(
            structure.inputs, "probability", structure.margin, seed=seed, **given
        )
    except (RuntimeError, TypeError, ValueError):
        return [None, None, False]
    return [result.estimate, result.std_error, result.verdict == "reliable"]


def jobs_of(method: str) -> list[tuple[str, str, int, int]]:
    """Kriging stops by itself short of the smaller budget, so its runs serve for both."""
    budgets = BUDGETS[:1] if method in (TRUTH, "kriging") else BUDGETS
    return list(
        itertools.product([method], structures(), budgets, SEEDS[:1] if method == TRUTH else SEEDS)
    )


def measure(runs: list[Run], truth: Run) -> tuple[float, int, int, int]:
    """The root mean squared relative error, in which no answer counts as 100%; and the runs that were
    offered as sound, those of them that missed, and those that missed far.
    """
    errors = [1.0 if estimate is None else estimate / truth[0] - 1 for estimate, _, _ in runs]
    off = [
        abs(value - truth[0]) / (math.hypot(error, truth[1]) or 1e-300)
        for value, error, sound in runs
        if sound
    ]
    return (
        math.sqrt(np.mean(np.square(errors))),
        len(off),
        sum(z > 1.96 for z in off),
        sum(z > FAR for z in off),
    )


def report(kept: dict[str, Run]) -> None:
    methods = [OURS, *PEERS]

    def measured(method: str, name: str, budget: int) -> tuple[float, int, int, int]:
        runs = [
            kept[str((method, name, BUDGETS[0] if method == "kriging" else budget, seed))]
            for seed in SEEDS
        ]
        return measure(runs, kept[str((TRUTH, name, BUDGETS[0], SEEDS[0]))])

    for budget in BUDGETS:
        table = np.array(
            [[measured(method, name, budget) for method in methods] for name in structures()]
        )
        errors = table[:, :, 0]
        rows = [
            [name, each.inputs.dim, *(f"{100 * e:.2g}" if e < 0.995 else "" for e in row)]
            for (name, each), row in zip(structures().items(), errors, strict=True)
        ]
        print_table([f"error in %, {budget} calls", "inputs", *methods], rows)
        least = np.bincount(errors.argmin(axis=1), minlength=len(methods))
        columns = zip(
            methods,
            least,
            np.median(errors, axis=0),
            table[:, :, 1:].sum(axis=0).astype(int),
            strict=True,
        )
        print_table(
            [
                f"{budget} calls",
                "least error",
                "median error",
                "runs offered as sound",
                "missed",
                "missed far",
            ],
            (
                [method, wins, f"{100 * median:.2g}%", *counts]
                for method, wins, median, counts in columns
            ),
        )


if __name__ == "__main__":
    kept = json.loads(KEPT.read_text()) if KEPT.exists() else {}
    KEPT.parent.mkdir(exist_ok=True)
    for method in sys.argv[1:] or [TRUTH, OURS, *PEERS]:
        jobs = jobs_of(method)
        with ProcessPoolExecutor() as pool:
            kept |= dict(
                zip(map(str, jobs), pool.map(solve, *zip(*jobs, strict=True)), strict=True)
            )
        KEPT.write_text(json.dumps(kept))
    if all(str(job) in kept for method in (TRUTH, OURS, *PEERS) for job in jobs_of(method)):
        report(kept)
