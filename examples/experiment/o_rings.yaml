# @package _global_
# The evidence for a logistic regression of O-ring damage on temperature.
defaults:
  - override /target: risk_by_temperature
  - override /method: importance
  - override /estimand: log_normalizer

budget: 10000
