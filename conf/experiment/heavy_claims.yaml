# @package _global_
# A sum of 20 heavy-tailed claims passes 300, most often by one large claim.
defaults:
  - override /target: random_walk
  - override /proposal: auto
  - override /method: sequential
  - override /estimand: probability

target:
  step: {name: lomax, params: {c: 3}}
  upper: 300
  max_steps: 20
  finite_horizon: true
estimand:
  of: x >= 300
