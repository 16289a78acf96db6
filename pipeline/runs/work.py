"""The work of a run: its squared standard error times its cost."""

import math

from samplers import Result


def cost_of(result: Result) -> int:
    """Every call of a model, the audit's too; or with none, the evaluations that made the estimate."""
    return result.model_calls or result.evaluations


def work_of(result: Result) -> float | None:
    """It hardly depends on `n`, so runs of any size compare."""
    return times_squared_error(result, cost_of(result))


def objective_of(result: Result | None) -> float:
    """For a sweeper to minimize: the work, or infinity for a run that the leaderboard would not rank."""
    work = work_of(result) if result and result.verdict == "reliable" else None
    return math.inf if work is None else work


def times_squared_error(result: Result, cost: float) -> float | None:
    error = result.std_error
    return None if error is None or error > 1e140 else error * error * cost
