"""How long a function takes for each point, from the calls so far."""

import math

from samplers.model.function import Reply

_SURE = 0.02  # seconds; anything shorter may be the machine's noise, or the fixed cost of a call
_MANY = 16  # points, or calls, past which that noise and cost are spread thin


class Pace:
    """The first call may pay for imports, and a batch has a fixed cost, so neither is taken as it is."""

    def __init__(self) -> None:
        self.calls = self.points = 0
        self.seconds = 0.0
        self.quickest: dict[int, float] = {}  # for one point, and for the largest batch
        self.largest = 1

    def add(self, points: int, reply: Reply) -> None:
        if reply.error:
            return
        if self.calls:
            self.points, self.seconds = self.points + points, self.seconds + reply.seconds
        self.calls += 1
        if points == 1 or points >= self.largest:
            self.largest = max(self.largest, points)
            self.quickest[points] = min(self.quickest.get(points, math.inf), reply.seconds)

    @property
    def typical(self) -> float:
        """The mean seconds for a point, or 0 if that is not yet known."""
        return self.seconds / self.points if self.points else 0.0

    @property
    def least(self) -> float:
        """Seconds that each further point will take at least, or 0 if that is not yet known."""
        if self.largest == 1:
            is_sure = self.calls > 2 * _MANY or (self.calls > 2 and self.quickest[1] > _SURE)
            return self.typical if is_sure else 0.0
        longer = self.quickest[self.largest] - self.quickest.get(1, 0.0)
        is_sure = longer > _SURE or (self.largest > _MANY and longer > _SURE / 10)
        return longer / (self.largest - 1) if is_sure else 0.0


def in_words(seconds: float) -> str:
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    unit, length = next(each for each in units if seconds >= 2 * each[1] or each[1] == 1)
    return f"{max(seconds / length, 2):.0f} {unit}"


def long_run(seconds: float, calls: int) -> str:
    """The warning for a run with no budget."""
    return (
        f"At this model's pace the run will take about {in_words(seconds)}, for "
        f"{calls:,} calls. Set budget to the calls that you can afford, such as budget=500."
    )
