# The integral of a quantity times the target's density as given.
_target_: samplers.estimands.mean.Integral
of: x # a formula, or several by name, as in {first: x, second: x^2}
function: null # or path/to/file.py:name in its place
params: null # values for names in the formula, or keyword arguments for the function
model: null # or path/to/file.py:name, returning named outputs for the formula to use
program: null # or a solver that gives those outputs: its command, templates, files and outputs
vectorized: auto # true if it takes many points at once, false if one; auto finds out
controls: null # control variates with their known integrals, as in [{of: x, mean: 0.5}]
