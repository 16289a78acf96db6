# The probability of a condition.
_target_: samplers.estimands.mean.Probability
of: null # such as x > 4
function: null # or path/to/file.py:name, giving booleans or a margin whose event is margin <= 0
params: null # values for names in the formula, or keyword arguments for the function
