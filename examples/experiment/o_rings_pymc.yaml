# @package _global_
# The evidence for a PyMC model of O-ring damage. It needs the extra pymc.
defaults:
  - override /target: pymc
  - override /method: importance
  - override /estimand: log_normalizer

target:
  function: o_rings_pymc.py:by_temperature
  data: o_rings.csv
budget: 10000
