# The variance of a quantity under the target.
_target_: samplers.estimands.variance.Variance
of: x # a formula, or several by name, as in {first: x, second: x^2}
function: null # or path/to/file.py:name in its place
params: null # values for names in the formula, or keyword arguments for the function
model: null # or path/to/file.py:name, returning named outputs for the formula to use
program: null # or a solver that gives those outputs: its command, templates, files and outputs
vectorized: auto # true if it takes many points at once, false if one; auto finds out
given: null # a condition, such as x > 4, on which it is conditional
