# The log of the integral of the target's density: a model's evidence.
_target_: samplers.estimands.mean.LogNormalizer
