# @package _global_
# Structural reliability: a series system with four failure regions, by a fitted proposal.
# The problem is from the OpenTURNS benchmark collection.
defaults:
  - override /target: scipy
  - override /proposal: auto
  - override /method: importance
  - override /estimand: probability

target:
  dim: 2
estimand:
  of: min(3 + 0.1*(x0 - x1)^2 - abs(x0 + x1)/sqrt(2), 7/sqrt(2) - abs(x0 - x1)) < 0
method:
  points: sobol
n: 65536
