# @package _global_
# The mean of a normal, given that it is over 4, by a fitted proposal.
defaults:
  - override /target: scipy
  - override /proposal: auto
  - override /method: importance
  - override /estimand: mean

estimand:
  given: x > 4
