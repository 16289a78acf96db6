# @package _global_
# The integral of sin(cos(x)/x^3) over the line, by a Cauchy proposal.
defaults:
  - override /target: flat
  - override /proposal: cauchy
  - override /method: importance
  - override /estimand: integral

estimand:
  of: sin(cos(x)/x^3)
