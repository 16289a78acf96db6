# A weighted choice among distributions, one for each mode.
# A distribution inside another is {name: gamma, params: {a: 2}} or {values: [...], weights: [...]}.
_target_: samplers.proposals.mixture
components: null # a list of distributions
weights: null # one for each; null for equal ones
