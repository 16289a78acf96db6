# The settings of a run. An experiment, and then the command line, overlay them.
defaults:
  - _self_
  - target: truncnorm
  - proposal: auto
  - method: default
  - estimand: mean
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

n: 100000 # draws in the estimate: accepted ones for exact methods, weighted ones otherwise
seed: 0 # the same seed gives the same bits
replicates: 1 # independent repeats of the whole run, tuning included
rtol: null # stop once the standard error is this share of the estimate; n is then a cap
budget: null # the most model calls of the whole run, fit and audit included; n is then a cap
workers: null # threads that draw blocks or run a program; null for all cores. It never changes the result.
processes: false # make the workers processes, for a slow Python model
dask: null # the address of a Dask scheduler whose workers are used instead
save_draws: 100000 # how many draws go into draws.parquet, or all
plots: true

calls:
  timeout: null # seconds after which a call of the model is ended, and has failed
  retries: 0 # further tries of a failed call, each of which counts against budget
  reuse: null # run folders or tables of earlier calls, which inform the fit at no cost

audit:
  enabled: true # look for what the draws may have missed
  budget: null # in evaluations; null for 150,000, or 10,000 if Python code must make them

tracking:
  enabled: true # log to MLflow: MLFLOW_TRACKING_URI if it is set, else outputs/mlflow.db
  experiment: null # null for MLFLOW_EXPERIMENT_NAME or _ID, or else one for each problem
  run_name: null
  tags: null # as in tracking.tags.team=bridges


hydra:
  run:
    dir: outputs/runs/${now:%Y-%m-%d_%H-%M-%S_%f}-${unique:}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}-${unique:}
  callbacks:
    sweep:
      _target_: pipeline.cli.launch.SweepStarted
