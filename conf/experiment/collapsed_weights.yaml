# @package _global_
# A failure: a small shift in each of 50 dimensions leaves a few draws all the weight.
defaults:
  - override /target: scipy
  - override /proposal: normal
  - override /method: self_normalized
  - override /estimand: mean

target:
  dim: 50
proposal:
  loc: 0.5
estimand:
  of: x0
n: 10000
