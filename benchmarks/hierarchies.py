"""Posteriors of many parameters, by their gradients: the error, the verdict, the calls, time and memory.

    python -m benchmarks.hierarchies [PARAMETERS ...]

Each run has new data, 20,000 draws and a process of its own. Its time includes compiling.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import samplers
from benchmarks.hierarchy_problems import HIERARCHIES
from benchmarks.tables import print_table


def solve(name: str, count: int, seed: int) -> list[object]:
    problem, started = HIERARCHIES[name](count, np.random.default_rng(seed)), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        target = samplers.from_numpyro(problem.model)
        found = samplers.estimate(target, "log_normalizer", n=20_000, seed=seed)
    seconds, megabytes = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    off = f"{(found.estimate or np.nan) - problem.log_evidence:.4f} ± {found.std_error:.4f}"
    return [
        name,
        count,
        off,
        found.verdict,
        f"{found.model_calls:,}",
        round(seconds),
        round(megabytes, -1),
    ]


if __name__ == "__main__":
    jobs = [(name, count) for count in map(int, sys.argv[1:] or ["1000"]) for name in HIERARCHIES]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print_table(
            ["model", "effects", "error", "verdict", "calls", "seconds", "MB"],
            pool.map(solve, *zip(*jobs, strict=True), range(100, 100 + len(jobs))),
        )
