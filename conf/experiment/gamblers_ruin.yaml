# @package _global_
# A gambler's chance of 1e-11 to get from 1 to 30, with the odds swapped.
defaults:
  - override /target: random_walk
  - override /proposal: random_walk
  - override /method: sequential
  - override /estimand: probability

target:
  step: {values: [-1, 1], weights: [0.7, 0.3]}
  start: 1
  lower: 0
  upper: 30
proposal:
  step: {values: [-1, 1], weights: [0.3, 0.7]}
estimand:
  of: x >= 30
