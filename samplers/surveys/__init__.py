"""Weighted points that stand for a whole problem, and the bounds that are read from them."""
