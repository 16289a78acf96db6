# @package _global_
# A gamma of shape 3, written as a formula, by adaptive rejection.
defaults:
  - override /target: formula
  - override /method: adaptive_rejection
  - override /estimand: mean

target:
  logpdf: 2*log(x) - x
  support: [0, .inf]
