# Subset simulation, for a probability. It needs no proposal, and some 10,000 calls or more.
# n counts the draws of its first level. Each further level costs almost as many calls again.
_target_: samplers.methods.subset.Subset
