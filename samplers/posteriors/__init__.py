"""Numerics for a density whose mass has to be found: peaks, tempering and flexible fits."""
