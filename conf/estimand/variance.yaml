# The variance of a quantity under the target.
_target_: samplers.estimands.variance.Variance
of: x # a formula
function: null # or path/to/file.py:name in its place
params: null # values for names in the formula, or keyword arguments for the function
