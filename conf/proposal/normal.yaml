# A normal. Its light tails suit targets with lighter ones.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.normal
loc: 0 # the mean
scale: 1 # the standard deviation
