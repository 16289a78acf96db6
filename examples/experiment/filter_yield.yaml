# @package _global_
# The share of filters that miss their specification, by ngspice.
defaults:
  - override /target: joint
  - override /proposal: auto
  - override /method: importance
  - override /estimand: probability

target:
  inputs:
    R1: {name: norm, mean: 11.3e3, cv: 0.01}
    R2: {name: norm, mean: 11.3e3, cv: 0.01}
    C1: {name: lognorm, mean: 20e-9, cv: 0.02}
    C2: {name: lognorm, mean: 10e-9, cv: 0.02}
  correlation: [[R1, R2, 0.6]] # they come from one reel

estimand:
  model: low_pass.py:simulate
  of: passed < -1.65 or stopped > -23.1

budget: 500
processes: true
