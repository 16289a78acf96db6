# @package _global_
# A failure: a density that is said to be normalized, and is not.
defaults:
  - override /target: formula
  - override /proposal: normal
  - override /method: importance
  - override /estimand: mean

target:
  logpdf: -x^2/2
  normalized: true
proposal:
  scale: 2
estimand:
  of: x^2
