# A density of one variable, written as a formula. It need not be normalized.
_target_: samplers.proposals.formula
pdf: null # such as 1 + x; give this or logpdf
logpdf: null
params: null # values for names in the formula; any may be auto
support: null # [low, high]; null for the target's
