# The probability of a condition.
_target_: samplers.estimands.mean.Probability
of: null # such as x > 4
function: null # or path/to/file.py:name, giving booleans or a margin whose event is margin <= 0
params: null # values for names in the formula, or keyword arguments for the function
model: null # or path/to/file.py:name, returning named outputs for the formula to use
program: null # or a solver that gives those outputs: its command, templates, files and outputs
vectorized: auto # true if it takes many points at once, false if one; auto finds out
on_failure: refuse # or hit or miss: how a call counts if it raises or gives NaN
given: null # a condition, such as x > 4, on which it is conditional
controls: null # control variates with their known means, as in [{of: x, mean: 0.5}]
