# Named inputs, which may be correlated or depend on earlier ones.
_target_: samplers.targets.joint
inputs: null # such as {load: {name: gumbel_r, mean: 50, sd: 7}, gap: {name: norm, size: 3}}
correlation: null # pairs such as [[load, wind, 0.5]], or a whole matrix
correlation_of: values # Pearson's; or ranks, for Spearman's; or scores, for the copula's own
params: null # constants for the inputs' formulas
