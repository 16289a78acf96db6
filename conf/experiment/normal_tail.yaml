# @package _global_
# P(x > 4) for a normal, by importance sampling from a normal at 4.
defaults:
  - override /target: scipy
  - override /proposal: normal
  - override /method: importance
  - override /estimand: probability

proposal:
  loc: 4
estimand:
  of: x > 4
