# Independent coordinates, each with its own distribution.
# A distribution inside another is {name: gamma, params: {a: 2}} or {values: [...], weights: [...]}.
_target_: samplers.targets.product
marginals: null # a list of distributions, one for each coordinate
names: null # one for each coordinate, such as [load, gap]
