# A weighted choice among distributions, atoms included.
# A distribution inside another is {name: gamma, params: {a: 2}} or {values: [...], weights: [...]}.
_target_: samplers.targets.mixture
components: null # a list of distributions
weights: null # one for each; null for equal ones
dim: null # the number of coordinates of each component; null for 1
names: null # one for each coordinate, such as [load, gap]
