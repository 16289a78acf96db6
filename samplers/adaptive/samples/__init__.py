"""Weighted samples and quadrature rules that stand for a whole problem."""
