# A log density computed by your own Python function.
# It takes an array of shape (m,), or (m, dim), and returns m numbers.
_target_: samplers.targets.python
function: null # path/to/file.py:name or package.module:name
params: null # keyword arguments for it
support: null # [low, high] for every coordinate, or a list of such pairs; inf is allowed
dim: null # the number of coordinates; null for 1, or as many as support has pairs
normalized: false # true if it integrates to 1, as method=importance needs; the audit checks
