# The target's walk, with steps from another distribution.
_target_: samplers.proposals.random_walk
step: null # such as {name: norm, params: {loc: auto}}
