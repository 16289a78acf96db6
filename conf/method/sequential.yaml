# Weighted paths of random length, for random_walk and process.
_target_: samplers.methods.sequential.Sequential
resample: null # resample the paths when their ESS falls below this share, such as 0.5
