# @package _global_
# The integral of exp(x) from 0 to 1, from a proposal in proportion to 1 + x.
defaults:
  - override /target: flat
  - override /proposal: formula
  - override /method: importance
  - override /estimand: integral

target:
  support: [0, 1]
proposal:
  pdf: 1 + x
estimand:
  of: exp(x)
