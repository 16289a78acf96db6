# @package _global_
# A failure: half of the target lies at 20, where the proposal never looks.
defaults:
  - override /target: formula
  - override /proposal: normal
  - override /method: self_normalized
  - override /estimand: mean

target:
  pdf: exp(-x^2/2) + exp(-(x - 20)^2/2)
proposal:
  scale: 1.5
