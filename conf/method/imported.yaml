# Draws and weights that another program made.
_target_: pipeline.config.sources.imported_method
file: null # with the columns x (or x0, x1, ...) and log_weight or weight
