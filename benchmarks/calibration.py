"""Counts silent misses and false alarms, for our verdict and for ArviZ's k on the same draws.

    python -m benchmarks.calibration [choosing] [held_out]

A silent miss is a run that is trusted and whose interval misses the truth. ArviZ trusts a run if
`k <= 0.7` on its weights, or if there are no weights to fit.
"""

import sys
import warnings

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.problems import problem_from
from benchmarks.set_ups import SET_UPS, SetUp
from benchmarks.tables import print_table
from samplers import Refusal
from samplers.adaptive.budget import Budget
from samplers.core.arrays import Array
from samplers.core.blocks import Seed
from samplers.diagnostics.verdict import judge
from samplers.methods.reduction.streaming import Listener
from samplers.model.workers import Workers, steady_numerics
from samplers.plan import Plan
from samplers.steps import audit_all, draw, prepare

RUNS, N = 400, 10_000
HALVES = {"choosing": SET_UPS[0::2], "held_out": SET_UPS[1::2]}


def arviz_trusts(log_weights: Array | None) -> bool:
    if log_weights is None or np.ptp(log_weights) < 1e-9:
        return True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            _, k = array_stats.psislw(-log_weights[log_weights > -np.inf])  # it takes the negative
        except ValueError:  # the tail is all one value
            return True
    return not k > 0.7


def study(set_up: SetUp) -> Array:
    """The shares of runs that miss, that we trust, that ArviZ trusts, and each one's silent misses."""
    problem, n = problem_from(set_up.words)
    plan, rows, report = Plan(n or N), [], None
    prepared = prepare(problem, plan, Seed(0), Budget())
    for replicate in range(RUNS):
        seed = Seed(0).child(replicate)
        sampler, (reduction,) = draw(prepared, plan, seed, Workers(), [Listener()])
        assert not isinstance(reduction, Refusal)
        report = report or audit_all(prepared, plan, seed, sampler, {0: reduction}, {}, {})[0]
        estimate = reduction.estimate()
        misses = not estimate.low <= set_up.truth <= estimate.high
        ours = judge(prepared.problem, report, sampler, reduction).verdict == "reliable"
        theirs = arviz_trusts(reduction.kept.log_weights)
        rows.append([misses, ours, theirs, misses and ours, misses and theirs])
    return 100 * np.mean(rows, axis=0)


def report(name: str) -> None:
    set_ups = HALVES[name]
    found = np.array([study(set_up) for set_up in set_ups])
    headings = ["miss %", "we trust %", "ArviZ trusts %", "our silent %", "ArviZ's silent %"]
    rows = ([each.kind, each.words, *row] for each, row in zip(set_ups, found, strict=True))
    print_table([name, "set-up", *headings], rows)
    summary = []
    for kind in ("sound", "borderline", "broken"):
        own = found[[each.kind == kind for each in set_ups]]
        columns = [own[:, 3], own[:, 4], 100 - own[:, 1], 100 - own[:, 2]]
        summary.append([kind, len(own), *(f"{c.mean():.1f} ({c.max():.1f})" for c in columns)])
    measures = ["our silent misses", "ArviZ's", "our alarms", "ArviZ's"]
    print_table([f"{name}: mean % (worst)", "set-ups", *measures], summary)


if __name__ == "__main__":
    with steady_numerics():
        for half in sys.argv[1:] or HALVES:
            report(half)
