"""What an audit learned, and its own account of how far that goes."""

from dataclasses import dataclass, field

from samplers.adaptive.samples.weighted import WeightedSample
from samplers.core.result import Remark
from samplers.diagnostics.reference import Reference
from samplers.reliability.design_point import FailureMode


@dataclass(frozen=True)
class Account:
    """`result.json` has this as `audit`."""

    summary: str
    looked_for: tuple[str, ...] = ()
    could_hide: float | None = None  # in the estimate's units, among what it looked for
    miss_chance: float | None = None  # that more than that escaped it


@dataclass(frozen=True)
class AuditReport:
    account: Account
    sample: WeightedSample | None = None
    of_density: WeightedSample | None = None  # where the target is normalized on the user's word
    remarks: tuple[Remark, ...] = ()
    reference: Reference = field(default_factory=Reference)
    parts: tuple[FailureMode, ...] = ()  # of an event, that the fit had not claimed
    needed: int | None = None  # evaluations that would do, if it had too few
    evaluations: int = 0
