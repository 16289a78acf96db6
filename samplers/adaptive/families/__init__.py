"""The families of distributions that are fitted to weighted points."""
