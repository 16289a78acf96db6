# A density written as a formula, known up to a constant.
_target_: samplers.targets.formula
pdf: null # such as exp(-x^2/2); give this or logpdf
logpdf: null
cdf: null # or a distribution function of one variable, which may jump and be flat

params: null # values for names in the formula, such as {a: 2}
support: null # [low, high] for every coordinate, or a list of such pairs; inf is allowed
dim: null # the number of coordinates; null for 1, or as many as support has pairs
normalized: false # true if it integrates to 1, as method=importance needs; the audit checks
names: null # one for each coordinate, such as [load, gap]
