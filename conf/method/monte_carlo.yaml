# Draws from the target itself.
_target_: samplers.methods.monte_carlo.MonteCarlo
points: random # or sobol, for scrambled Sobol' points; best if n is a power of 2
