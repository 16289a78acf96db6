# @package _global_
# The last state of a hidden process, given 40 noisy looks at it.
defaults:
  - override /target: process
  - override /method: sequential

target:
  function: tracking_filter.py:Drifting
  normalized: false
method:
  resample: 0.5
