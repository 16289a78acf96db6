# Weighted draws, for rare events and integrals.
# The target must be normalized, except for integral and log_normalizer.
_target_: samplers.methods.importance.Importance
points: random # or antithetic, for pairs u and 1 - u; or sobol, best if n is a power of 2
