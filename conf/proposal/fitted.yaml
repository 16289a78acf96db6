# The fit that a run with proposal=auto saved, used with no tuning.
_target_: pipeline.config.sources.fitted_proposal
file: null # its proposal.json, or its run folder
