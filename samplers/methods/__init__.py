"""One file for each method. `base` says what a method and its sampler promise."""
