"""How our own time for an event on a budget grows with its calls and its outputs. The models take none.

python -m benchmarks.emulator_time
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import stats

import samplers
from benchmarks.tables import print_table
from samplers.core.arrays import Array

DIM, SEEDS = 10, range(3)


def outputs(count: int, is_wavy: bool) -> Callable[[Array], dict[str, Array]]:
    """Planes that face random ways. Kriging learns those at once, and a wavy one only roughly."""
    normals = np.random.default_rng(0).standard_normal((DIM, 2 * count))
    normals /= np.linalg.norm(normals, axis=0)
    offset = stats.norm.isf(1e-4 / count)

    def model(x: Array) -> dict[str, Array]:
        along, across = np.split(x @ normals, 2, axis=-1)
        return {"g": offset - along + is_wavy * 0.3 * np.sin(2 * across)}

    return model


def seconds(count: int, is_wavy: bool, budget: int, seed: int) -> float:
    started, model = time.perf_counter(), outputs(count, is_wavy)
    target = stats.norm(np.zeros(DIM))
    samplers.estimate(
        target, "probability", "any(g < 0)", model=model, proposal="auto", budget=budget, seed=seed
    )
    return time.perf_counter() - started


if __name__ == "__main__":
    rows = []
    for is_wavy in (False, True):
        sizes = [(3, 500), (3, 5000), (300, 500), (300, 5000)]
        times = [
            np.median([seconds(count, is_wavy, calls, k) for k in SEEDS]) for count, calls in sizes
        ]
        ratios = [f"{each / times[0]:.1f}" for each in times[1:]]
        rows.append(["wavy" if is_wavy else "planes", f"{times[0]:.1f}", *ratios])
    headings = [
        "seconds for 3 outputs and 500 calls",
        "times that, for 5,000 calls",
        "for 300 outputs",
        "for both",
    ]
    print_table(["outputs", *headings], rows)
