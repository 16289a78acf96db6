# @package _global_
# A sweep: the exponential's rate for the normal cut off below 3.
defaults:
  - override /target: truncnorm
  - override /proposal: exponential
  - override /method: rejection
  - override /estimand: mean

target:
  c: 3
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      proposal.rate: 0.5,1,2,3.3,6
