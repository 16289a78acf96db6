"""How much may be spent on tuning."""


def pilot_budget(n: int, dim: int) -> int:
    """A quarter of `n`: no less than a search needs in this dimension, and no more than it can use."""
    return min(max(n // 4, 2500 + 600 * dim), 40_000 + 4000 * dim)
