# @package _global_
# The density exp(-x^2) above 2, by rejection from an exponential.
defaults:
  - override /target: formula
  - override /proposal: exponential
  - override /method: rejection
  - override /estimand: mean

target:
  pdf: exp(-x^2)
  support: [2, .inf]
proposal:
  rate: 4
