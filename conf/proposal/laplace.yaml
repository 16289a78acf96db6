# One normal on the integrand's mode, or the event's design point, shaped by the curvature there.
_target_: samplers.tuning.laplace.Laplace
pilot: null # the most evaluations to spend on finding it
