# Exact draws by inverting the distribution function. One dimension.
_target_: samplers.methods.inverse_cdf.InverseCdf
points: random # or antithetic, for pairs u and 1 - u; or sobol, best if n is a power of 2
