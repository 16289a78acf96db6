# @package _global_
# The density Phi(x) below 0, by the ratio of uniforms.
defaults:
  - override /target: formula
  - override /method: ratio_of_uniforms
  - override /estimand: mean

target:
  pdf: Phi(x)
  support: [-.inf, 0]
