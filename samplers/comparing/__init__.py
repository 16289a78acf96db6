"""Comparing proposals: which to try, how each sat against the ideal, and which of them wins."""
