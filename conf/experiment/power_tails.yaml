# @package _global_
# The density 1/(1 + |x|^alpha)^beta, by numerical inversion.
defaults:
  - override /target: formula
  - override /method: inverse_cdf
  - override /estimand: probability

target:
  pdf: 1/(1 + abs(x)^alpha)^beta
  params: {alpha: 1.5, beta: 2}
estimand:
  of: x < 1
