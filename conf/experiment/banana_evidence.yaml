# @package _global_
# A model's evidence: the log normalizer of a curved posterior, by a fitted proposal.
defaults:
  - override /target: formula
  - override /proposal: auto
  - override /method: importance
  - override /estimand: log_normalizer

target:
  logpdf: -x0^2/2 - (x1 - x0^2/2)^2/2
  dim: 2
method:
  points: sobol
n: 65536
