# @package _global_
# The filters of filter_yield, with ngspice run from a netlist and no Python.
defaults:
  - filter_yield

estimand:
  model: null
  program:
    command: [ngspice, -b, -n, low_pass.cir]
    templates: [low_pass.cir]
    outputs:
      passed: {pattern: 'passed = (\S+)'}
      stopped: {pattern: 'stopped = (\S+)'}

calls:
  timeout: 10
processes: false
