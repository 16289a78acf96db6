# The least value whose distribution function reaches p.
_target_: samplers.estimands.quantile.Quantile
p: 0.5 # or a list of levels
of: x # a formula, or several by name, as in {first: x, second: x^2}
function: null # or path/to/file.py:name in its place
params: null # values for names in the formula, or keyword arguments for the function
model: null # or path/to/file.py:name, returning named outputs for the formula to use
program: null # or a solver that gives those outputs: its command, templates, files and outputs
vectorized: auto # true if it takes many points at once, false if one; auto finds out
given: null # a condition, such as x > 4, on which it is conditional
