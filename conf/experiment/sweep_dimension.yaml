# @package _global_
# A sweep: rejection against importance sampling as the dimension grows.
defaults:
  - override /target: scipy
  - override /proposal: normal
  - override /method: rejection
  - override /estimand: mean

proposal:
  scale: 1.2
estimand:
  of: sum(x^2)
n: 10000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      target.dim: 1,5,10,20,30
      method: rejection,self_normalized
