"""Calls a user's functions: their arguments, budget, failures and workers."""
