# Correlated normal coordinates.
_target_: samplers.targets.multivariate_normal
mean: null # a list; null for zeros, as many as cov has rows, or else two
cov: null # a list of rows; null for the identity
names: null # one for each coordinate, such as [load, gap]
