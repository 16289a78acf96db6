# @package _global_
# The chance that a cantilever bends too far, by CalculiX.
defaults:
  - override /target: joint
  - override /method: importance
  - override /estimand: probability

target:
  inputs:
    E: {name: lognorm, mean: 2.1e11, cv: 0.05}
    h: {name: lognorm, mean: 0.1, cv: 0.03}
    F: {name: lognorm, mean: 2000, cv: 0.2}

estimand:
  program:
    command: [ccx, beam]
    templates: [beam.inp]
    outputs:
      tip: {file: beam.dat, pattern: '^ +21 +\S+ +(\S+)'}
  of: tip > 0.014

budget: 300
