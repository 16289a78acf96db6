"""Tells an outage, in which a model fails at every point, from a region in which it fails.

After a row of failures the model is called once more beside the last point that it answered. If it fails
there too, the run stops. Otherwise those failures would be counted as hits, or would use up the budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from samplers.model.function import Call, Function, Reply

_FIRST_ROW, _LONGEST_ROW = 8, 64  # of failures. It doubles whenever the model proves to be working
_MOST_SUSPECTS = 10_000
_BESIDE = 1e-12  # relative, so that a cache of the model's own does not answer


class Outage(Exception):
    """No step of a run may pass over it, as some do over a refusal."""


@dataclass
class Failures:
    """Of one function, in the order in which they were asked for, whichever worker finished first.

    `suspects` are those that may be why the run stops, if it stops now.
    """

    suspects: list[Call] = field(default_factory=list)
    in_a_row: int = 0
    patience: int = _FIRST_ROW
    answered: Call | None = None
    is_lasting: bool = False  # whether a suspect's fault was not its point's
    last_error: str = ""

    def add(
        self, function: Function, calls: Sequence[Call], replies: Sequence[Reply], keeps_all: bool
    ) -> None:
        if not (self.in_a_row or keeps_all):
            self.suspects, self.is_lasting = [], False
        for call, reply in zip(calls, replies, strict=True):
            if not function.has_failed(reply):
                self.in_a_row, self.answered = 0, Call(call.form, call.rows[:1])
                continue
            self.in_a_row, self.last_error = self.in_a_row + 1, reply.error or "returned NaN"
            self.suspects += [call] * (len(self.suspects) < _MOST_SUSPECTS)
            self.is_lasting |= reply.is_misshapen

    def test(self) -> Call | None:
        """The call that would show an outage, if one is due. Round numbers may be labels, and stay."""
        if self.answered is None or self.in_a_row < self.patience:
            return None
        form, rows = self.answered
        is_round = np.array([float(f"{each:.8g}") == each for each in rows[0]])
        return Call(form, np.where(is_round, rows, rows * (1 - _BESIDE)))

    def judge(self, function: Function, test: Call, reply: Reply) -> None:
        """Raises `Outage` if the test has failed too."""
        if not function.has_failed(reply):
            self.in_a_row, self.patience = 0, min(2 * self.patience, _LONGEST_ROW)
            return
        self.suspects.append(test)
        self.is_lasting = True
        raise Outage(
            f"{function.label} has stopped answering: it failed at {self.in_a_row} points in a row, and then "
            f"where it had answered before. There it {reply.error or 'returned NaN'}. Remove the cause, such "
            "as a lost license or a full disk. The failed calls are not counted if the run is resumed."
        )
