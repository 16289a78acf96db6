# A log density computed by your own Python function.
# It takes one point or many: by keyword if the coordinates have names, else as one array.
_target_: samplers.targets.python
function: null # path/to/file.py:name or package.module:name
params: null # keyword arguments for it
support: null # [low, high] for every coordinate, or a list of such pairs; inf is allowed
dim: null # the number of coordinates; null for 1, or as many as support has pairs
normalized: false # true if it integrates to 1, as method=importance needs; the audit checks
names: null # one for each coordinate, such as [load, gap]
vectorized: auto # true if it takes many points at once, false if one; auto finds out
on_failure: refuse # or zero: the density where a call raises or gives NaN
gradient: null # a function that gives the gradient of the log density, from the same arguments
