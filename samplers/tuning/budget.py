"""How much may be spent on tuning, and whether it was enough."""

from typing import Any

from samplers.core import settings
from samplers.core.result import Remark, Severity, remark

LEAST_PILOT, _MOST_PILOT = 20, 10**7
_SETTLED = 20  # a fit to fewer effective pilot draws is a guess
_MOST_SHARE = 0.45  # of what the audit leaves of a budget


def pilot_budget(n: int, dim: int, available: float) -> int:
    """A quarter of `n`: no less than a search needs in this dimension, and no more than it can use."""
    usual = min(max(n // 4, 2500 + 600 * dim), 40_000 + 4000 * dim)
    return int(min(usual, _MOST_SHARE * available))


def posterior_pilot(dim: int, available: float) -> int:
    """A cap: the fit stops by itself when it has what it needs."""
    return int(min(200_000 + 5000 * dim, _MOST_SHARE * available))


def unsettled(points: int, effective: float) -> tuple[Remark, ...]:
    message = (
        f"The fit did not settle: its {points:,} pilot points are worth only {effective:.0f} good "
        "ones. Raise budget or proposal.pilot."
    )
    return (remark(Severity.doubtful, "tuning_failed", message),) if effective < _SETTLED else ()


def read_pilot(given: Any) -> int | None:
    if given is None or settings.is_auto(given):
        return None
    return settings.integer("proposal.pilot", given, least=LEAST_PILOT, most=_MOST_PILOT)
