"""Fits to a posterior of many parameters, by its gradient."""
