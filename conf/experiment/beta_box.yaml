# @package _global_
# Rejection in a box: a beta(2, 6) under a uniform.
defaults:
  - override /target: scipy
  - override /proposal: uniform
  - override /method: rejection
  - override /estimand: mean

target:
  name: beta
  params: {a: 2, b: 6}
