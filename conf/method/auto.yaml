# The weighted method that suits the problem: sequential, importance or self_normalized.
_target_: samplers.methods.choice.AutoMethod
points: random # or antithetic, for pairs u and 1 - u; or sobol, best if n is a power of 2
