"""Integrals with known answers, for the fitted proposal."""

import math
from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True)
class Integral:
    name: str
    dim: int
    integrand: str
    truth: float
    peaked: bool
    box: tuple[float, float] | None = None  # for the peers, where the integral is over all space


def _bell(sharpness: float, center: float) -> float:
    """The integral of `exp(-sharpness (x - center)^2)` over [0, 1]."""
    root = math.sqrt(sharpness)
    return (
        (special.erf(root * center) + special.erf(root * (1 - center)))
        * math.sqrt(math.pi)
        / (2 * root)
    )


INTEGRALS = [
    Integral("smooth", 3, "exp(sum(x))", (math.e - 1) ** 3, False),
    Integral("peak", 4, "exp(-100*sum((x - 0.5)^2))", _bell(100, 0.5) ** 4, True),
    Integral("two peaks", 4, "exp(-100*sum((x - 1/3)^2)) + exp(-100*sum((x - 2/3)^2))", 2 * _bell(100, 1 / 3) ** 4, True),
    Integral("product peak", 6, "prod(1/(0.04 + (x - 0.4)^2))", (5 * (math.atan(2) + math.atan(3))) ** 6, True),
    Integral("corner peak", 5, "(1 + sum(x))^-6", 1 / 720, True),
    Integral("banana", 2, "exp(-x0^2/2 - (x1 - x0^2/2)^2/2)", 2 * math.pi, True, (-8, 30)),
    Integral("two modes", 5, "exp(-sum(x^2)/2) + exp(-sum((x - 6)^2)/2)", 2 * (2 * math.pi) ** 2.5, True, (-6, 12)),
    Integral("narrow peak", 8, "exp(-200*sum((x - 0.3)^2))", _bell(200, 0.3) ** 8, True),
    Integral("cusp", 5, "exp(-10*sum(abs(x - 0.5)))", ((1 - math.exp(-5)) / 5) ** 5, True),
    Integral("ridge", 2, "exp(-50*(x0 + x1 - 1)^2 - 5000*(x0 - x1)^2)", math.pi / 1000, True),
    Integral("edge poles", 3, "prod(x^-0.4)", 0.6**-3, True),
    Integral("wave", 4, "cos(sum(x))", math.cos(2) * (2 * math.sin(0.5)) ** 4, False),
    Integral("polynomial", 10, "prod(0.75 + x/2)", 1.0, False),
    Integral("simplex", 4, "sum(x) < 1", 1 / 24, False),
]  # fmt: skip
