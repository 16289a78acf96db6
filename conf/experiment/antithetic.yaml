# @package _global_
# The mean of exp(x) for a uniform x, in pairs x and 1 - x.
defaults:
  - override /target: scipy
  - override /method: monte_carlo
  - override /estimand: mean

target:
  name: uniform
method:
  points: antithetic
estimand:
  of: exp(x)
