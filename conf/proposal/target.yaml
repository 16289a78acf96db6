# The target's own law, as in plain Monte Carlo; for a posterior its prior, and for a walk its own step.
_target_: samplers.proposals.own_law
