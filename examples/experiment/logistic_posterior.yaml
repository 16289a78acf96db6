# @package _global_
# The posterior of a logistic regression's slope, by adaptive rejection.
defaults:
  - override /target: python
  - override /method: adaptive_rejection
  - override /estimand: mean

target:
  function: logistic.py:log_posterior
