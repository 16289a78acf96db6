# Fitted to the problem from pilot draws, and saved as proposal.json.
_target_: samplers.tuning.auto.Auto
pilot: null # evaluations to spend on the fit; null for about n/4
