# A NumPyro model, which needs the extra numpyro. Its integral, estimand=log_normalizer, is the evidence.
_target_: pipeline.config.posteriors.numpyro_target
function: null # the model: path/to/file.py:name or package.module:name
data: null # a table file. The function gets the columns that it names
params: null # further keyword arguments for it
on_failure: refuse # or zero: the density where the model gives NaN
pointwise: false # true keeps each observation's log likelihood, for ArviZ's loo
