# Approximate unweighted draws, picked from n weighted ones.
_target_: samplers.methods.resampling.Resampling
size: null # how many to pick; null for n/10
scheme: systematic # or multinomial, stratified, residual
