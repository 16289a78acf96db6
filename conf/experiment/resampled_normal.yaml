# @package _global_
# Unweighted normal draws, resampled from those of a wide, shifted normal.
defaults:
  - override /target: formula
  - override /proposal: normal
  - override /method: resampling
  - override /estimand: mean

target:
  logpdf: -x^2/2
proposal:
  loc: 1
  scale: 2
estimand:
  of: x^2
