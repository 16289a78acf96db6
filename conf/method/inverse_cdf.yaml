# Exact draws by inverting the distribution function. One dimension.
_target_: samplers.methods.inverse_cdf.InverseCdf
points: random # or sobol, for scrambled Sobol' points; best if n is a power of 2
