"""The proposals that a comparison tries: each family that suits the target, with its settings tuned."""

from dataclasses import dataclass, field
from typing import Any

from samplers.adaptive.samples.walks import never_ends
from samplers.core.errors import Refusal
from samplers.core.settings import AUTO, choice
from samplers.distributions.base import ClosedForm, Density, Target, Univariate
from samplers.distributions.families import FAMILIES
from samplers.distributions.scipy_stats import Discrete
from samplers.methods.base import Method

_CONTINUOUS = {
    "normal": ("loc", "scale"),
    "student_t": ("df", "loc", "scale"),
    "cauchy": ("loc", "scale"),
    "exponential": ("rate", "loc"),
    "uniform": ("low", "high"),
}
_MOST_CORRELATED = 8  # dimensions. Past them a covariance has too many entries to tune one by one
_FEW_VALUES = 30
_CHANCES = ("p", "mu")  # the parameters of discrete families that can move and keep the support


@dataclass(frozen=True)
class Candidate:
    """An option of the `proposal` group with its settings. Only the baseline has a `method` of its own."""

    option: str
    settings: dict[str, Any] = field(default_factory=dict)
    method: str | None = None

    @property
    def takes_a_proposal(self) -> bool:
        """Plain Monte Carlo needs none where it has a method of its own for exact draws."""
        return self.method not in ("monte_carlo", "inverse_cdf")


def family(name: str) -> Candidate:
    """By its name, with all its settings to be tuned."""
    known = _CONTINUOUS | {"multivariate_normal": ("mean", "cov"), "auto": (), "laplace": ()}
    option = choice("proposal", name, known)
    return Candidate(option, dict.fromkeys(known[option], AUTO))


def candidates(target: Target, method: Method) -> list[Candidate]:
    """Those that suit the kind of the target. A run may still find that one of them cannot serve."""
    if (density := target.weighed) is None:
        raise Refusal(f"The target, {target}, draws for itself, so it has no proposals to compare.")
    if not method.takes_proposal(target):
        raise Refusal(
            f"method={method.name} takes no proposal, so it has none to compare. Add method=auto, or "
            "method=rejection for exact draws."
        )
    found = [Candidate("auto"), *_like_the_target(density)]
    if set(density.kinds) == {"continuous"}:
        found += [Candidate("laplace")] * (target.walk is None)
        found += map(family, _CONTINUOUS)
        if 1 < density.dim <= _MOST_CORRELATED:
            found.append(family("multivariate_normal"))
    return found if method.is_exact else [*found, *_baseline(target, density, method)]


def _like_the_target(density: Density) -> list[Candidate]:
    """The families of its own coordinates, unless those are tried anyway."""
    specs: list[Any] = [_tunable(each) for each in density.marginals() or ()]
    if not specs or None in specs or all(each.get("name") in FAMILIES for each in specs):
        return []
    if len(specs) > 1:
        return [Candidate("product", {"marginals": specs})]
    return [Candidate("table" if "values" in specs[0] else "scipy", specs[0])]


def _tunable(law: Univariate) -> dict[str, Any] | None:
    """Its settings, with `auto` for each that can be tuned. A law with an edge keeps that."""
    if isinstance(law, ClosedForm):
        spec, (low, high) = law.spec(), law.support.interval
        params = {"loc": 0.0, "scale": 1.0} | spec["params"]
        held = ["loc"] * (low > -float("inf") or high < float("inf"))
        held += ["scale"] * (high - low < float("inf"))
        tuned = {key: value if key in held else AUTO for key, value in params.items()}
        return spec | {"params": tuned}
    if isinstance(law, Discrete) and law.params.keys() & _CHANCES:
        tuned = {key: AUTO if key in _CHANCES else value for key, value in law.params.items()}
        return {"name": law.name, "params": tuned}
    values = law.atoms()[0]
    is_table = law.kinds == ("discrete",) and len(values) <= _FEW_VALUES
    return {"values": values.tolist(), "weights": AUTO} if is_table else None


def _baseline(target: Target, density: Density, method: Method) -> list[Candidate]:
    """Plain Monte Carlo, where the target or its prior can be drawn from."""
    if walk := target.walk:
        return [] if never_ends(walk, walk.step) else [Candidate("target", method=method.name)]
    if density.distribution():
        return [Candidate("target", method="monte_carlo")]
    if density.prior:
        return [Candidate("target", method=method.name)]
    is_proper_line = density.dim == 1 and not density.is_flat
    return [Candidate("target", method="inverse_cdf")] if is_proper_line else []
