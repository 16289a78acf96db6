# Student's t, between the Cauchy and the normal.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.student_t
df: 3 # degrees of freedom: fewer give heavier tails
loc: 0
scale: 1
