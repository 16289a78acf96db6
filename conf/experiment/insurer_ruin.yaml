# @package _global_
# An insurer's ruin from a reserve of 30, under an exponential tilt.
# Each period brings a claim of mean 1 and a premium of 2 log 2. Tilting by 1/2 doubles the
# claims, and the chance of ruin is exp(-15) / 2.
defaults:
  - override /target: random_walk
  - override /proposal: random_walk
  - override /method: sequential
  - override /estimand: probability

target:
  step: {name: expon, params: {loc: -1.3862943611198906}}
  upper: 30
proposal:
  step: {name: expon, params: {loc: -1.3862943611198906, scale: 2}}
estimand:
  of: x >= 30
