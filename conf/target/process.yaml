# Your own sequential process in Python.
# A class with start(size), step(state, rng) and value(state); see docs/python.md.
_target_: samplers.targets.process
function: null # path/to/file.py:name or package.module:name
params: null # keyword arguments for the class
max_steps: 10000
finite_horizon: false # true if stopping at max_steps is meant, and so no cause for doubt
normalized: null # true if the weights average 1, false to divide by their mean; null takes them as they come
names: null # a name for x, such as [load]
