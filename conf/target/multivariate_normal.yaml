# Correlated normal coordinates.
_target_: samplers.targets.multivariate_normal
mean: [0, 0]
cov: null # a list of rows; null for the identity
