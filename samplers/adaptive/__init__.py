"""Adaptive importance sampling, in coordinates where a problem is easy to search."""
