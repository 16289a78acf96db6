"""Densities, and the ones that can also be drawn from."""
