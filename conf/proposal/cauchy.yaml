# A Cauchy. Its tails are heavy enough for nearly any target.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.cauchy
loc: 0 # the median
scale: 1 # the distance from it to a quartile
