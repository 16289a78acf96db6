# @package _global_
# A distribution function with a jump and a flat stretch, inverted.
defaults:
  - override /target: formula
  - override /method: inverse_cdf

target:
  cdf: where(x < 1, x/4, where(x < 2, 3/4, 3/4 + (x - 2)/4))
  support: [0, 3]
