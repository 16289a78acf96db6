# @package _global_
defaults:
- override /target: joint
- override /proposal: auto
- override /method: importance
- override /estimand: probability
n: 100000
seed: 0
replicates: 1
rtol: null
budget: 400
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
  _target_: samplers.targets.joint
  inputs:
    load:
      name: norm
    gap:
      name: norm
  correlation: null
  correlation_of: values
proposal:
  _target_: pipeline.sources.AutoProposal
  pilot: null
  file: null
method:
  _target_: samplers.methods.importance.Importance
  points: random
estimand:
  _target_: samplers.estimands.mean.Probability
  of: reserve<0
  function: null
  params: null
  model: inputs/estimand/beam.py:outputs
  vectorized: false
  on_failure: refuse
  given: null
  controls: null
