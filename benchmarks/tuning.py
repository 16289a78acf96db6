"""The work of `proposal=auto method.points=sobol`, beside OpenTURNS, vegas and `qmc_quad`.

    python -m benchmarks.tuning [rare] [integrals]

Work is the mean squared relative error against the true value, times all evaluations. Each peer
gets about as many evaluations as we use, but NAIS, whose time grows as their square, gets fewer.
"""

import functools
import math
import statistics
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, stats

from benchmarks.tables import print_table
from benchmarks.tuning_problems import INTEGRALS, RARE_EVENTS, Integral, RareEvent
from samplers import targets
from samplers.basics.arrays import Array
from samplers.estimands import mean
from samplers.formula import Formula
from samplers.formula.scope import Scope
from samplers.methods.importance import Importance
from samplers.methods.problem import Problem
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


def openturns(problem: RareEvent, method: str, margin: Counted, seed: int) -> float:
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    families = {
        "norm": lambda loc=0, scale=1: ot.Normal(loc, scale),
        "expon": ot.Exponential,
        "lognorm": lambda s: ot.LogNormal(0, s),
    }
    inputs = ot.JointDistribution([families[name](**params) for name, params in problem.marginals])
    model = ot.PythonFunction(inputs.getDimension(), 1, func_sample=lambda x: margin(x)[:, None])
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Less(), 0.0
    )
    algorithm, size = {
        "cross-entropy": lambda: (
            ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25),
            10_000,
        ),
        "subset": lambda: (ot.SubsetSampling(event), 10_000),
        "NAIS": lambda: (ot.NAIS(event, 0.25), 1000),
    }[method]()
    algorithm.setBlockSize(size // 10)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setMaximumCoefficientOfVariation(-1)
    algorithm.setStopCallback(lambda: margin.count > 40 * size)
    algorithm.run()
    return float(algorithm.getResult().getProbabilityEstimate())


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


def best_peer(problem: RareEvent | Integral) -> tuple[str, float]:
    solvers: dict[str, Solver]
    if isinstance(problem, RareEvent):
        methods = ("cross-entropy", "subset", "NAIS")
        solvers = {name: functools.partial(openturns, problem, name) for name in methods}
        text, dim = problem.margin, len(problem.marginals)
    else:
        peers = {"vegas": by_vegas, "qmc_quad": by_qmc_quad}
        solvers = {name: functools.partial(solve, problem) for name, solve in peers.items()}
        text, dim = problem.integrand, problem.dim
    works = {name: peer_work(solve, text, dim, problem.truth) for name, solve in solvers.items()}
    return min(works.items(), key=lambda pair: pair[1])


def rare() -> None:
    rows = []
    for problem in RARE_EVENTS:
        target = targets.product([{"name": name, "params": p} for name, p in problem.marginals])
        ours = our_work(target, mean.Probability(target, f"{problem.margin} < 0"), problem.truth)
        peer, theirs = best_peer(problem)
        rows.append(
            [problem.name, target.dim, f"{problem.truth:.1e}", ours, theirs, peer, theirs / ours]
        )
    ratio = statistics.geometric_mean(float(str(row[-1])) for row in rows)
    rows.append(["geometric mean", *[""] * 5, ratio])
    print_table(
        ["problem", "dim", "probability", "our work", "best peer's", "peer", "times less"], rows
    )


def integrals() -> None:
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
    parts = {"rare": rare, "integrals": integrals}
    with steady_numerics():
        for part in sys.argv[1:] or parts:
            parts[part]()
