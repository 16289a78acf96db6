# An exponential, by default from the target's lower edge.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.exponential
rate: 1
loc: null # where it starts; null for the lower edge of the target's support
