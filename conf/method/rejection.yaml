# Exact draws, by accepting some of the proposal's.
_target_: samplers.methods.rejection.Rejection
bound: auto # or M, with target <= M * proposal for the target's density as given
max_draws: 1.0e+9 # a run that would need more candidates is refused
