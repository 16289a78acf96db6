# @package _global_
# A table of four values, one of which is never drawn.
defaults:
  - override /target: table
  - override /method: inverse_cdf
  - override /estimand: mean

target:
  values: [1, 2, 5, 10]
  weights: [2, 0, 5, 3]
