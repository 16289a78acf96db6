# Exact draws with no proposal. One dimension, tails no heavier than 1/x^2.
_target_: samplers.methods.ratio_of_uniforms.RatioOfUniforms
