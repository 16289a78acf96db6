# @package _global_
# A failure: a uniform proposal leaves out a normal's tails.
defaults:
  - override /target: scipy
  - override /proposal: uniform
  - override /method: importance
  - override /estimand: mean

proposal:
  low: -2
  high: 2
estimand:
  of: x^2
