# Weighted paths of random length, for random_walk and process.
_target_: samplers.methods.sequential.Sequential
