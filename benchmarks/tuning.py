"""The work of `proposal=auto method.points=sobol` on integrals, beside vegas and `qmc_quad`.

    python -m benchmarks.tuning

Work is the mean squared relative error against the true value, times all evaluations. Each peer
gets about as many evaluations as we use.
"""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, stats

from benchmarks.tables import print_table
from benchmarks.tuning_problems import INTEGRALS, Integral
from samplers import targets
from samplers.core.arrays import Array
from samplers.estimands import mean
from samplers.methods.importance import Importance
from samplers.methods.problem import Problem
from samplers.model.formula import Formula
from samplers.model.formula.scope import Scope
from samplers.model.workers import Workers, steady_numerics
from samplers.plan import Plan
from samplers.run import run
from samplers.tuning.auto import Auto

SEEDS, N = 30, 2**16
BUDGET = N + N // 4
Solver = Callable[["Counted", int], float]


class Counted:
    """A formula as a function of rows, for the peers."""

    def __init__(self, text: str, dim: int) -> None:
        self.formula, self.count = Formula("of", text, Scope([f"x{j}" for j in range(dim)])), 0

    def __call__(self, rows: Any) -> Array:
        self.count += len(rows)
        return self.formula(np.asarray(rows))


def work_of(estimates: list[Any], evaluations: float, truth: float) -> float:
    return float(np.mean((np.array(estimates, dtype=float) / truth - 1) ** 2) * evaluations)


def our_work(target: Any, estimand: Any, truth: float) -> float:
    problem = Problem.pose(target, Auto(target), Importance("sobol"), estimand)
    runs = run(problem, Plan(N, replicates=SEEDS, audit=0), Workers()).replicates
    return work_of([r.estimate for r in runs], statistics.fmean(r.evaluations for r in runs), truth)


def peer_work(solve: Solver, text: str, dim: int, truth: float) -> float:
    """A seed on which the peer gives up is left out, which can only flatter it."""
    estimates, counts = [], []
    for seed in range(SEEDS):
        function = Counted(text, dim)
        try:
            estimate = solve(function, seed)
        except (RuntimeError, TypeError, ValueError):
            continue
        if math.isfinite(estimate):
            estimates.append(estimate)
            counts.append(function.count)
    return (
        work_of(estimates, statistics.fmean(counts), truth) if len(counts) > SEEDS / 2 else math.inf
    )


def by_vegas(problem: Integral, integrand: Counted, seed: int) -> float:
    """Adapt on a quarter of the budget, and estimate from the rest, as its manual advises."""
    import vegas

    rng = np.random.default_rng(seed)
    integrator = vegas.Integrator(
        [problem.box or (0, 1)] * problem.dim, ran_array_generator=rng.random
    )
    batched = vegas.lbatchintegrand(lambda x: integrand(x))
    integrator(batched, nitn=8, neval=BUDGET // 32)
    return float(integrator(batched, nitn=4, neval=3 * BUDGET // 16).mean)


def by_qmc_quad(problem: Integral, integrand: Counted, seed: int) -> float:
    low, high = (np.full(problem.dim, edge) for edge in problem.box or (0.0, 1.0))
    points = stats.qmc.Sobol(problem.dim, rng=seed)

    def function(x: Array) -> Array:
        return integrand(x.reshape(problem.dim, -1).T).reshape(x.shape[1:])

    return float(integrate.qmc_quad(function, low, high, n_points=N // 8, qrng=points).integral)


def best_peer(problem: Integral) -> tuple[str, float]:
    works = {
        name: peer_work(
            functools.partial(solve, problem), problem.integrand, problem.dim, problem.truth
        )
        for name, solve in {"vegas": by_vegas, "qmc_quad": by_qmc_quad}.items()
    }
    return min(works.items(), key=lambda pair: pair[1])


def main() -> None:
    rows = []
    for problem in INTEGRALS:
        target = targets.flat(None if problem.box else [0, 1], problem.dim)
        ours = our_work(target, mean.Integral(target, problem.integrand), problem.truth)
        peer, theirs = best_peer(problem)
        rows.append(
            [problem.name, problem.dim, "yes" * problem.peaked, ours, theirs, peer, theirs / ours]
        )
    print_table(
        ["integral", "dim", "peaked", "our work", "best peer's", "peer", "times less"], rows
    )


if __name__ == "__main__":
    with steady_numerics():
        main()
