# Density 1, for plain integrals.
_target_: samplers.targets.flat
support: null # [low, high] for every coordinate, or a list of such pairs; inf is allowed
dim: null # the number of coordinates; null for 1, or as many as support has pairs
names: null # one for each coordinate, such as [load, gap]
