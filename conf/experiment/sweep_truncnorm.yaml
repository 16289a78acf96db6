# @package _global_
# A sweep: three proposals for the truncated normal, as the cut moves from 0 to 4.
defaults:
  - override /target: truncnorm
  - override /proposal: exponential
  - override /method: rejection
  - override /estimand: mean

n: 2000 # the naive sampler needs 63 million candidates for these at c = 4
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      target.c: 0,1,2,3,4
      proposal: normal,exponential,auto
