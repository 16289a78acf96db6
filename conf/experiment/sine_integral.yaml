# @package _global_
# An integral over an interval: sin(x) from 0 to pi.
defaults:
  - override /target: flat
  - override /proposal: uniform
  - override /method: importance
  - override /estimand: integral

target:
  support: [0, 3.141592653589793]
estimand:
  of: sin(x)
