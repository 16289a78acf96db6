# @package _global_
# An exponential's mean from the ideal proposal, a gamma: every term is 1.
defaults:
  - override /target: scipy
  - override /proposal: scipy
  - override /method: importance
  - override /estimand: mean

target:
  name: expon
proposal:
  name: gamma
  params: {a: 2}
