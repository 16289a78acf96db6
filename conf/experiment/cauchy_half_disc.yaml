# @package _global_
# A Cauchy as the ratio of a point's coordinates in half the unit disc.
defaults:
  - override /target: scipy
  - override /method: ratio_of_uniforms
  - override /estimand: probability

target:
  name: cauchy
estimand:
  of: x < 1
