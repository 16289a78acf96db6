"""The search for the modes of a density, and the Laplace approximation at each."""
