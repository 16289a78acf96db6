# @package _global_
# A sweep: Cauchy against normal for the integral of sin(cos(x)/x^3).
defaults:
  - override /target: flat
  - override /proposal: cauchy
  - override /method: importance
  - override /estimand: integral

estimand:
  of: sin(cos(x)/x^3)
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      proposal: cauchy,normal
