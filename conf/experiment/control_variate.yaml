# @package _global_
# The mean of exp(x) for a uniform x, with x itself as a control.
defaults:
  - override /target: scipy
  - override /method: monte_carlo
  - override /estimand: mean

target:
  name: uniform
estimand:
  of: exp(x)
  controls: [{of: x, mean: 1/2}]
