"""How much may be spent on tuning."""

_MOST_SHARE = 0.45  # of what the audit leaves of a budget


def pilot_budget(n: int, dim: int, available: float) -> int:
    """A quarter of `n`: no less than a search needs in this dimension, and no more than it can use."""
    usual = min(max(n // 4, 2500 + 600 * dim), 40_000 + 4000 * dim)
    return int(min(usual, _MOST_SHARE * available))
