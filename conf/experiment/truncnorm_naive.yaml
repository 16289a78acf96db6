# @package _global_
# The same by the naive sampler: draw normals, and keep the 0.135% above 3.
defaults:
  - override /target: truncnorm
  - override /proposal: normal
  - override /method: rejection
  - override /estimand: mean

target:
  c: 3
n: 10000
