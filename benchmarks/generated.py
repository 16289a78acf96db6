"""Counts silent misses on generated problems, each run once with `proposal=auto`.

    python -m benchmarks.generated [FIRST_SEED [COUNT [FAMILY or BUDGET ...]]]

Seeds below 20,000 are for development. The manual reports those from there on.
"""

import itertools
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import samplers
from benchmarks.generator import FAMILIES, generate
from benchmarks.tables import print_table

BUDGETS = {"200": 200, "500": 500, "2000": 2000, "default": None}
REPORTED, COUNT, FAR = 20_000, 100, 5


@dataclass(frozen=True)
class Trial:
    family: str
    budget: str
    about: str
    is_reliable: bool = False
    misses: bool = False
    errors: float = math.nan  # how many standard errors it is off


def trial(family: str, budget: str, seed: int) -> Trial:
    started = time.perf_counter()
    with np.errstate(all="ignore"):
        problem = generate(family, seed + 1000 * list(BUDGETS).index(budget))
    about = f"seed {seed}, {problem.name}, dim {problem.dim}"
    try:
        result = samplers.estimate(
            **problem.arguments, proposal="auto", budget=BUDGETS[budget], seed=seed
        )
    except samplers.Refusal:
        return Trial(family, budget, f"{about}: refused")
    estimate, error, low, high = np.array(
        [result.estimate, result.std_error, result.ci_low, result.ci_high], float
    )
    about += f", {estimate:.4g} for {problem.truth:.4g}, {time.perf_counter() - started:.1f} s"
    about += "".join(f", {finding.code}" for finding in result.findings)
    off = float((estimate - problem.truth) / (error or math.nan))
    return Trial(
        family, budget, about, result.verdict == "reliable", not low <= problem.truth <= high, off
    )


def summary(trials: list[Trial]) -> list[int]:
    trusted = [each for each in trials if each.is_reliable]
    return [
        len(trials),
        len(trusted),
        sum(t.misses for t in trusted),
        sum(abs(t.errors) > FAR for t in trusted),
    ]


def main(first: int, count: int, chosen: list[str]) -> None:
    families = [name for name in FAMILIES if name in chosen] or list(FAMILIES)
    budgets = [name for name in BUDGETS if name in chosen] or list(BUDGETS)
    jobs = list(itertools.product(families, budgets, range(first, first + count)))
    trials = []
    with ProcessPoolExecutor() as pool:
        for each in pool.map(trial, *zip(*jobs, strict=True)):
            trials.append(each)
            kind = "flagged" if not each.is_reliable else "MISSED" if each.misses else "covered"
            print(
                f"{each.family}, {each.budget}: {kind} ({each.errors:+.1f}), {each.about}",
                file=sys.stderr,
            )
    rows = [
        [family, budget, *summary([t for t in trials if (t.family, t.budget) == (family, budget)])]
        for family, budget in itertools.product(families, budgets)
    ]
    print_table(
        ["family", "budget", "runs", "reliable", "of those, missed", "missed far"],
        [*rows, ["all", "", *summary(trials)]],
    )


if __name__ == "__main__":
    words = sys.argv[1:]
    main(int(words[0]) if words else REPORTED, int(words[1]) if words[1:] else COUNT, words[2:])
