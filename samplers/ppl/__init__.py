"""Models of probabilistic programming libraries, PyMC and NumPyro, as targets."""
