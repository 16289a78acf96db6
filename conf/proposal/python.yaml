# Your own Python object.
# It has sample(size, rng) and logpdf(x), and ppf(u) if it is to take Sobol' points.
_target_: samplers.proposals.python
function: null # path/to/file.py:name or package.module:name
params: null # keyword arguments, if it names a class
