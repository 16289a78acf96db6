# @package _global_
# A failure: the same by a normal, whose draws hide an infinite variance.
defaults:
  - override /target: flat
  - override /proposal: normal
  - override /method: importance
  - override /estimand: integral

estimand:
  of: sin(cos(x)/x^3)
