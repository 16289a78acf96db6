"""The mass of a prior that its library may not have normalized.

MCMC needs no constant, so libraries leave some out: three ordered normals in PyMC have the mass 1/6. That
would go straight into the evidence. So unless a parameter's prior is known to be normalized, the mass is
estimated, as the integral of a density like any other. It takes no call of the likelihood.

Only such parameters and those that they depend on take part, since all others integrate to 1.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal, shorten
from samplers.core.names import Names
from samplers.core.result import Remark, Result, Severity, remark
from samplers.core.rounding import with_error
from samplers.distributions.base import Density
from samplers.distributions.given import Computed
from samplers.distributions.support import Support
from samplers.distributions.unconstrained import PriorMass
from samplers.estimands.mean import LogNormalizer
from samplers.methods.importance import Importance
from samplers.methods.problem import Problem
from samplers.model.compiled import Compiled
from samplers.model.function import Function
from samplers.model.model import Model
from samplers.model.vectors import Gradient
from samplers.model.workers import Workers
from samplers.plan import Plan
from samplers.ppl.model import LibraryModel
from samplers.run import run
from samplers.tuning.auto import Auto

_DRAWS = 100_000
_SIGMAS = 4.0  # a log mass so many standard errors from 0 is worth a note


def prior_mass(
    model: LibraryModel, center: Array, scale: Array, has_gradient: bool
) -> tuple[PriorMass, tuple[Remark, ...]]:
    """`center` and `scale` are those of the prior in `u`. Raises `Refusal` if the mass is not finite."""
    if not (suspects := [each.name for each in model.parameters if not each.is_normalized]):
        return PriorMass(), ()
    listed = shorten(", ".join(suspects), 100)
    try:
        found = _log_integral(_their_prior(model, suspects, center, scale, has_gradient))
    except Refusal:
        found = None
    if not found or found.verdict == "unreliable" or found.estimate is None:
        raise Refusal(
            f"The prior of {listed} is improper, or its mass cannot be found, so the model has no evidence "
            "that could be believed. Give it a proper prior, with the library's default transform."
        )
    mass = PriorMass(found.estimate, found.std_error or 0.0)
    size = with_error(mass.log, mass.error)
    if found.verdict != "reliable":
        message = (
            f"The prior of {listed} may not integrate to 1, and its log mass, {size}, is itself in doubt "
            f"({found.findings[0].code}). Use a prior that is normalized."
        )
        return mass, (remark(Severity.doubtful, "not_normalized", message),)
    if abs(mass.log) <= _SIGMAS * mass.error + 1e-6:
        return mass, ()
    message = (
        f"{model.library} leaves the prior of {listed} with a log mass of {size}. It is normalized here, "
        "and the standard error allows for that."
    )
    return mass, (remark(Severity.reliable, "not_normalized", message),)


def _their_prior(
    model: LibraryModel, suspects: list[str], center: Array, scale: Array, has_gradient: bool
) -> Density:
    """The joint prior of the `suspects` and their ancestors, in units of `scale` from `center`."""
    names, log_prior = _with_ancestors(model, suspects, center, scale)
    own, gradient = np.isin(model.owners, names), Compiled("", partial(model.gradient, names))

    def whole(z: Array) -> Array:
        u = np.tile(center, (len(z), 1))
        u[:, own] += scale[own] * as_rows(z)
        return u

    def log_density(z: Array) -> Array:
        logs = log_prior(whole(z))[:, 0] + np.log(scale[own]).sum()
        return np.where(
            logs < np.inf, logs, -np.inf
        )  # far out, the libraries' arithmetic overflows

    def slopes(z: Array) -> Array:
        return gradient(whole(z))[:, own] * scale[own]

    dim = int(own.sum())
    function = Function("target.function", log_density, {}, Names(), vectorized=True)
    density = Computed(Model(function), True, Support.between(-np.inf, np.inf, dim), False)
    if has_gradient:
        density.gradient = Model(
            Gradient("target.gradient", slopes, {}, Names(), True, takes_points=False, dim=dim)
        )
    return density


def _with_ancestors(
    model: LibraryModel, names: list[str], center: Array, scale: Array
) -> tuple[list[str], Callable[[Array], Array]]:
    """With their joint log prior. An ancestor is a parameter that changes it when it is moved."""
    moves = np.random.default_rng(0).uniform(0.01, 0.02, (2, len(center))) * scale
    everyone = [each.name for each in model.parameters]
    nudged = [moves[1] * (model.owners == name) for name in everyone]
    while True:
        log_prior, changed = model.log_density(names), set(names)
        for base in (center, model.start):
            logs = log_prior(base + moves[0] + np.vstack([0 * base, *nudged]))[:, 0]
            changed |= {
                e for e, own in zip(everyone, logs[1:], strict=True) if abs(own - logs[0]) > 0
            }
        if len(changed) == len(names):
            return names, log_prior
        names = [name for name in everyone if name in changed]


def _log_integral(density: Density) -> Result:
    problem = Problem.pose(density, Auto(density), Importance(), LogNormalizer(density))
    return run(problem, Plan(n=_DRAWS), Workers()).result
