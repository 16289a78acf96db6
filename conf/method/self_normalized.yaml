# Weighted draws for a target known up to a constant.
_target_: samplers.methods.importance.SelfNormalized
points: random # or sobol, for scrambled Sobol' points; best if n is a power of 2
