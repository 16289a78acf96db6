# @package _global_
defaults:
- override /target: flat
- override /proposal: auto
- override /method: importance
- override /estimand: integral
n: 2000
seed: 0
replicates: 1
rtol: null
budget: null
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
  experiment: null
  run_name: null
  tags: null
target:
  _target_: samplers.targets.flat
  support:
  - 0
  - 1
  dim: 2
  names: null
proposal:
  _target_: pipeline.sources.AutoProposal
  pilot: null
  file: null
method:
  _target_: samplers.methods.importance.Importance
  points: random
estimand:
  _target_: samplers.estimands.mean.Integral
  of: prod(x^2)
  function: null
  params: null
  model: null
  vectorized: auto
  controls: null
