# A prior times a likelihood. Its integral, estimand=log_normalizer, is the model's evidence.
_target_: pipeline.config.sources.posterior_target
prior: null # named parameters, written as target=joint has its inputs
function: null # the log likelihood: path/to/file.py:name or package.module:name
data: null # a table file. The function gets the columns that it names
params: null # constants for the prior's formulas, and further keyword arguments for the function
vectorized: auto # true if it takes many points at once, false if one; auto finds out
on_failure: refuse # or zero: the likelihood where a call raises or gives NaN
pointwise: false # true if the function gives a number for each observation, for ArviZ's loo
