# A standard normal cut off below c.
_target_: samplers.targets.truncnorm
c: 3
normalized: true # false gives exp(-x^2/2) on x >= c
names: null # a name for x, such as [load]
