# @package _global_
# A normal cut off below 3, by rejection from an exponential that starts there.
defaults:
  - override /target: truncnorm
  - override /proposal: exponential
  - override /method: rejection
  - override /estimand: mean

target:
  c: 3
proposal:
  rate: 1
