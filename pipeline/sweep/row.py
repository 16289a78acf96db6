"""One job of a sweep, as the leaderboard shows it."""

import re
from dataclasses import dataclass
from functools import cached_property

from pipeline.config.written import TUNED
from pipeline.runs.folder import Record
from samplers import Result
from samplers.comparing.profile import Profile
from samplers.comparing.ranking import Entry, Standing
from samplers.views.leaderboard import as_used

_MOST_LISTED = 3  # entries of a setting that has one for each coordinate


@dataclass
class Row:
    record: Record
    swept: dict[str, str]  # the overrides in which the jobs differ
    standing: Standing | None = None  # once its problem is ranked
    problem: str = ""  # in words that tell it from the sweep's other problems

    def words(self, *left_out: str) -> str:
        """Those overrides, but for these keys and the keys within them."""
        kept = (f"{k}={v}" for k, v in self.swept.items() if k.partition(".")[0] not in left_out)
        return re.sub(r"\\([^\w\\])", r"\1", " ".join(kept))  # without Hydra's escapes

    @property
    def label(self) -> str:
        return self.words()

    def name(self, *left_out: str) -> str:
        """Its label as a sentence can use it."""
        if self.record.is_baseline:
            return f"plain Monte Carlo {self.words('proposal', 'method', *left_out)}".strip()
        if self.is_tuned:
            family = re.search(
                r"=(?:scipy\(name=)?(\w+)", f"={self.swept.get('proposal', 'proposal')}"
            )
            return f"tuned {family and family[1]} {self.words('proposal', *left_out)}".strip()
        return self.words(*left_out)

    @property
    def is_tuned(self) -> bool:
        """Whether it is one of the families that `compare` tries."""
        return self.record.role == TUNED

    @property
    def result(self) -> Result:
        assert self.record.result is not None
        return self.record.result

    @property
    def rank(self) -> int | None:
        return self.standing.rank if self.standing else None

    @property
    def settings(self) -> str:
        """Its proposal as it was used, in full."""
        return as_used(self.record.choices["proposal"], self.result)

    @cached_property
    def entry(self) -> Entry:
        record = self.record
        settings = as_used(record.choices["proposal"], self.result, _MOST_LISTED)
        settings = f"tuned {settings}" if self.is_tuned else settings
        profile = Profile.from_dict(record.profile) if record.profile else None
        return Entry(
            self.name("seed") or settings, settings, self.result, profile, record.is_baseline
        )
