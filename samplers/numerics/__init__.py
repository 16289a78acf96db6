"""Numerical methods on bare functions: quadrature, inversion, differences, BFGS, kriging."""
