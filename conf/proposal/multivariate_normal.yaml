# Correlated normal coordinates.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.multivariate_normal
mean: 0
cov: null # a list of rows, or auto; null for the identity
