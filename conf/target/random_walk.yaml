# A sum of steps, until it reaches a boundary.
# In a formula, x is the last state and steps the length.
# A distribution inside another is {name: gamma, params: {a: 2}} or {values: [...], weights: [...]}.
_target_: samplers.targets.random_walk
step: null # the distribution of one step
start: 0
lower: null # stop once x <= lower
upper: null # stop once x >= upper
max_steps: 10000
finite_horizon: false # true if stopping at max_steps is meant, and so no cause for doubt
names: null # a name for x, such as [load]
