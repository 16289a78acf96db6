"""Numerics in one variable, on bare functions: find the mass, integrate it, invert it."""
