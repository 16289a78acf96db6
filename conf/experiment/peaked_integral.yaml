# @package _global_
# Two narrow peaks in a cube of four dimensions, by a fitted proposal.
defaults:
  - override /target: flat
  - override /proposal: auto
  - override /method: importance
  - override /estimand: integral

target:
  support: [0, 1]
  dim: 4
estimand:
  of: exp(-100*sum((x - 1/3)^2)) + exp(-100*sum((x - 2/3)^2))
method:
  points: sobol
n: 65536
