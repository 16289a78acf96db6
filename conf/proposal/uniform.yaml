# A box, by default the target's support.
# A number applies to every coordinate, a list gives one for each, and auto has it tuned.
_target_: samplers.proposals.uniform
low: null # null for the edge of the target's support
high: null
