# @package _global_
defaults:
- override /target: scipy
- override /proposal: auto
- override /method: importance
- override /estimand: probability
n: 4096
seed: 0
replicates: 1
rtol: null
workers: null
processes: false
dask: null
save_draws: 20
plots: false
audit:
  enabled: true
  budget: null
tracking:
  enabled: false
target:
  _target_: samplers.targets.scipy
  name: norm
  params: null
  support: null
  dim: 2
proposal:
  _target_: samplers.tuning.auto.Auto
  pilot: null
method:
  _target_: samplers.methods.importance.Importance
  points: sobol
estimand:
  _target_: samplers.estimands.mean.Probability
  of: min(3 + 0.1*(x0 - x1)^2 - abs(x0 + x1)/sqrt(2), 7/sqrt(2) - abs(x0 - x1)) <
    0
  function: null
  params: null
