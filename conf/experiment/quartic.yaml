# @package _global_
# An unnormalized target, exp(2x - x^4), by self-normalized weights.
defaults:
  - override /target: formula
  - override /proposal: student_t
  - override /method: self_normalized
  - override /estimand: mean

target:
  logpdf: a*x - x^4
  params: {a: 2}
proposal:
  df: 4
  loc: 0.5
