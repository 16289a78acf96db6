"""One job of a sweep, as the leaderboard shows it."""

import re
from dataclasses import dataclass

from pipeline.runs.folder import Record
from pipeline.runs.work import times_squared_error, work_of
from samplers import Result


@dataclass
class Row:
    record: Record
    swept: dict[str, str]  # the overrides in which the jobs differ
    rank: int | None = None
    problem: str = ""  # in words that tell it from the sweep's other problems

    @property
    def label(self) -> str:
        words = " ".join(f"{key}={value}" for key, value in self.swept.items())
        return re.sub(r"\\([^\w\\])", r"\1", words)  # without Hydra's escapes

    @property
    def result(self) -> Result:
        assert self.record.result is not None
        return self.record.result

    @property
    def work(self) -> float | None:
        return work_of(self.result)

    @property
    def work_in_seconds(self) -> float | None:
        return times_squared_error(self.result, self.result.seconds)

    @property
    def gain(self) -> float | None:
        """How many times as many evaluations plain Monte Carlo would need."""
        plain, is_sound = self.result.monte_carlo_variance, self.result.verdict != "unreliable"
        return plain / self.work if plain and self.work and is_sound else None
