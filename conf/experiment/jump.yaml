# @package _global_
# A distribution with a jump: 0 with chance 0.3, and otherwise exponential.
defaults:
  - override /target: mixture
  - override /method: inverse_cdf
  - override /estimand: mean

target:
  components:
    - {values: [0], weights: [1]}
    - {name: expon}
  weights: [0.3, 0.7]
