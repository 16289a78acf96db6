"""Finds what a user would otherwise have to supply: a bound, a proposal's settings, a proposal."""
