# Draws from the target itself.
_target_: samplers.methods.monte_carlo.MonteCarlo
points: random # or antithetic, for pairs u and 1 - u; or sobol, best if n is a power of 2
