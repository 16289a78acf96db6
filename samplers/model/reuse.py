"""Calls from before the run. Only a fit sees their answers, so stale ones cannot bias an estimate."""

from dataclasses import dataclass

import numpy as np

from samplers.core.arrays import Array, as_points
from samplers.core.errors import Refusal
from samplers.core.result import Remark, Severity, remark
from samplers.model.function import ANSWER, Reply
from samplers.model.model import Model

# A table may be rounded. It agrees with the model within these shares of an output's spread, and of its size.
_OF_THE_SPREAD, _OF_THE_SIZE = 0.02, 0.005


@dataclass(frozen=True)
class EarlierCalls:
    """Of the function that `setting` names. Each output has an entry or a row for each of `rows`."""

    source: str
    setting: str
    rows: Array
    outputs: dict[str, Array]
    is_vouched_for: bool  # whether this very model is known to have made them
    skipped: int = 0  # rows that had no answer


def lend(calls: EarlierCalls, model: Model) -> Remark:
    """Let the fit see them. Refuses those that the model contradicts, before more calls are spent."""
    if not calls.is_vouched_for and (fault := _contradiction(calls, model)):
        raise Refusal(
            f"calls.reuse={calls.source} does not agree with the model: {fault}. Check its "
            "columns and units, or leave it out."
        )
    model.lent.add(calls.rows, model.flatten(Reply(calls.outputs), len(calls.rows)))
    message = f"{len(calls.rows):,} calls in {calls.source} informed the fit, and are not in the estimate."
    message += f" {calls.skipped:,} more had no answer." * bool(calls.skipped)
    return remark(Severity.reliable, "reused_calls", message)


def _contradiction(calls: EarlierCalls, model: Model) -> str | None:
    """The model is called at the rows with the least and the greatest value of an output."""
    first = next(iter(calls.outputs.values())).reshape(len(calls.rows), -1)[:, 0]
    chosen = np.unique([first.argmin(), first.argmax()])
    found = model.answers(as_points(calls.rows[chosen]))
    if model.outputs is None or np.isnan(found).all():
        return model.failure_at(calls.rows[chosen[0]])
    if missing := [name for name in model.outputs.places if name not in calls.outputs]:
        raise Refusal(
            f"calls.reuse={calls.source} has no column {missing[0]}, which is an output of {model.label}. "
            "Add it, or rename the column that holds it."
        )
    stated = model.flatten(Reply(calls.outputs), len(calls.rows))
    spreads = np.nan_to_num(stated, posinf=0, neginf=0).std(axis=0)
    agrees = np.isclose(stated[chosen], found, _OF_THE_SIZE, _OF_THE_SPREAD * spreads)
    for row, column in np.argwhere(~agrees & ~np.isnan(found)):
        name = model.outputs.columns[column].replace(ANSWER, "the answer")
        return (
            f"at {model.function.show(calls.rows[chosen[row]])} it has {stated[chosen[row], column]:.4g} "
            f"for {name}, and the model gives {found[row, column]:.4g}"
        )
    return None
