# Weighted draws, for rare events and integrals.
# The target must be normalized, except for integral and log_normalizer.
_target_: samplers.methods.importance.Importance
points: random # or sobol, for scrambled Sobol' points; best if n is a power of 2
