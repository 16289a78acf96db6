"""Tells an outage, in which a model fails at every point, from a region in which it fails.

A long row of failures is tested with one more call. If the row goes on, that is beside the last point
that had an answer, and should answer too. If the row has ended, it is beside one of its points, and should
fail too. Otherwise the run stops, since those failures would count as hits, or use up the budget.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from samplers.model.function import Call, Function, Reply

_FIRST_ROW, _LONGEST_ROW = 8, 64  # of failures. It doubles whenever a row proves to be no outage
LAST_ROW = 2  # failures with which a run ends, which no later answer can clear
_MOST_SUSPECTS = 10_000
_BESIDE = 1e-12  # relative, so that a cache of the model's own does not answer
_NOT_COUNTED = "The failed calls are made again, and not counted, if the run is resumed."


class Outage(Exception):
    """No step of a run may pass over it, as some do over a refusal."""


@dataclass
class Failures:
    """Of one function, in the order in which they were asked for, whichever worker finished first.

    `suspects` are those that may be why the run stops, if it stops now.
    """

    suspects: list[Call] = field(default_factory=list)
    row: list[Call] = field(default_factory=list)  # since the last answer
    ended_row: list[Call] = field(default_factory=list)  # a long one that is still to be tested
    patience: int = _FIRST_ROW
    answered: Call | None = None
    is_lasting: bool = False  # whether a suspect's fault was not its point's
    last_error: str = ""

    def add(
        self, function: Function, calls: Sequence[Call], replies: Sequence[Reply], keeps_all: bool
    ) -> None:
        """A batch that fails is no sign, since one of its points may be the cause."""
        if not (self.row or keeps_all):
            self.suspects, self.is_lasting = [], False
        for call, reply in zip(calls, replies, strict=True):
            if not function.has_failed(reply):
                self.ended_row = self.row if len(self.row) >= self.patience else self.ended_row
                self.row, self.answered = [], Call(call.form, call.rows[:1])
                continue
            self.last_error = reply.error or "returned NaN"
            self.is_lasting |= reply.is_misshapen
            self.row += [call] * (len(call.rows) == 1)
            self.suspects += [call] * (len(self.suspects) < _MOST_SUSPECTS)

    def is_due(self, at_the_end: bool = False) -> bool:
        """Whether a row is to be tested."""
        longest = LAST_ROW if at_the_end else self.patience
        return bool(self.answered and (self.ended_row or len(self.row) >= longest))

    def test(self, function: Function, fails: Callable[[Call], bool]) -> None:
        """Raises `Outage`. It makes one call, or two if a row that has ended was an outage."""
        assert self.answered is not None
        if len(self.row) >= self.patience or not self.ended_row:
            if fails(test := _beside(self.answered)):
                self.suspects, self.is_lasting = [*self.suspects, test], True
                raise Outage(
                    f"{function.label} has stopped answering: it failed at {len(self.row)} points in a "
                    f"row, and then where it had answered before. It {self.last_error}.\nRemove the "
                    f"cause, such as a lost license or a full disk. {_NOT_COUNTED}"
                )
            self.row = []
        else:
            middle = self.ended_row[len(self.ended_row) // 2]
            if not (fails(_beside(middle)) or fails(middle)):
                self.is_lasting = True
                raise Outage(
                    f"{function.label} failed at {len(self.ended_row)} points in a row, and now answers "
                    f"at one of them. Then it {self.last_error}.\n{_NOT_COUNTED}"
                )
        self.ended_row, self.patience = [], min(2 * self.patience, _LONGEST_ROW)


def _beside(call: Call) -> Call:
    """Round numbers may be labels, and stay as they are."""
    is_round = np.array([float(f"{each:.8g}") == each for each in call.rows[0]])
    return Call(call.form, np.where(is_round, call.rows, call.rows * (1 - _BESIDE)))
