# Weighted draws for a target known up to a constant.
_target_: samplers.methods.importance.SelfNormalized
points: random # or antithetic, for pairs u and 1 - u; or sobol, best if n is a power of 2
