# Exact draws with few evaluations. One dimension, log-concave.
_target_: samplers.methods.adaptive_rejection.AdaptiveRejection
start: null # points to put in the first hull; null has them found
