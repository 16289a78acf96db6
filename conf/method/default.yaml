# With no method named: rejection where exact draws can serve, and otherwise auto.
_target_: samplers.methods.choice.default
bound: auto # as for rejection. A run that sets it is always rejection.
max_draws: 1.0e+9 # past so many candidates, exact draws cannot serve
