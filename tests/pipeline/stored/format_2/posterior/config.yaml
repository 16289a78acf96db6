# @package _global_
defaults:
- override /target: posterior
- override /proposal: auto
- override /method: importance
- override /estimand: log_normalizer
n: 100000
seed: 0
replicates: 1
rtol: null
budget: 8000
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
  _target_: pipeline.sources.posterior_target
  prior:
    mu:
      name: norm
    tau:
      name: halfnorm
    theta:
      name: norm
      params:
        loc: mu
        scale: tau
      size: 3
  function: inputs/target/schools.py:log_likelihood
  data: null
  params: null
  vectorized: auto
  on_failure: refuse
proposal:
  _target_: pipeline.sources.AutoProposal
  pilot: null
  file: null
method:
  _target_: samplers.methods.importance.Importance
  points: random
estimand:
  _target_: samplers.estimands.mean.LogNormalizer
