# @package _global_
# A failure: plain Monte Carlo never sees an event of chance 1e-9.
defaults:
  - override /target: scipy
  - override /method: monte_carlo
  - override /estimand: probability

estimand:
  of: x > 6
