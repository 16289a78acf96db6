"""How much may be spent on tuning."""

from typing import Any

from samplers.basics import settings

LEAST_PILOT, _MOST_PILOT = 20, 10**7
_MOST_SHARE = 0.45  # of what the audit leaves of a budget


def pilot_budget(n: int, dim: int, available: float) -> int:
    """A quarter of `n`: no less than a search needs in this dimension, and no more than it can use."""
    usual = min(max(n // 4, 2500 + 600 * dim), 40_000 + 4000 * dim)
    return int(min(usual, _MOST_SHARE * available))


def read_pilot(given: Any) -> int | None:
    if given is None or settings.is_auto(given):
        return None
    return settings.integer("proposal.pilot", given, least=LEAST_PILOT, most=_MOST_PILOT)
