# @package _global_
# Knuth's count of self-avoiding paths across a grid of 10 by 10 squares: 1.5688e24.
defaults:
  - override /target: process
  - override /method: sequential
  - override /estimand: mean

target:
  function: self_avoiding.py:SelfAvoidingPath
  params: {squares: 10}
