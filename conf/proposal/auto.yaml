# Fitted to the problem from pilot draws, and saved as proposal.json.
_target_: pipeline.config.sources.AutoProposal
pilot: null # evaluations to spend on the fit; null lets it choose
file: null # MCMC draws to start from, or a list of such files: CSV, Parquet or ArviZ's netCDF
