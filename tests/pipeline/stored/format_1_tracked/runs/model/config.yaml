# @package _global_
defaults:
- override /target: python
- override /proposal: normal
- override /method: self_normalized
- override /estimand: mean
n: 2000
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
  enabled: true
target:
  _target_: samplers.targets.python
  function: inputs/target/model.py:log_density
  params:
    width: 2
  support: null
  dim: 2
  normalized: false
proposal:
  _target_: samplers.proposals.normal
  loc: 0
  scale: 3
method:
  _target_: samplers.methods.importance.SelfNormalized
  points: random
estimand:
  _target_: samplers.estimands.mean.Mean
  of: x
  function: inputs/estimand/model.py:square
  params: null
