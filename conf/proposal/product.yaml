# A distribution of its own for each coordinate.
# A distribution inside another is {name: gamma, params: {a: 2}} or {values: [...], weights: [...]}.
_target_: samplers.proposals.product
marginals: null # a list of distributions
