"""Problems with known answers for the fitted proposal.

Those named RP, and the four branches, are from the OpenTURNS benchmark collection (otbenchmark).
"""

import math
from dataclasses import dataclass

from scipy import special, stats

Q = stats.norm.sf
Marginal = tuple[str, dict[str, float]]
NORMAL: Marginal = ("norm", {})
EXPONENTIAL: Marginal = ("expon", {})


@dataclass(frozen=True)
class RareEvent:
    name: str
    marginals: list[Marginal]
    margin: str  # the event is margin < 0
    truth: float


@dataclass(frozen=True)
class Integral:
    name: str
    dim: int
    integrand: str
    truth: float
    peaked: bool
    box: tuple[float, float] | None = None  # for the peers, where the integral is over all space


RARE_EVENTS = [
    RareEvent("RP22", [NORMAL] * 2, "2.5 - (x0 + x1)/sqrt(2) + 0.1*(x0 - x1)^2", 0.0042073055113),
    RareEvent("RP25", [NORMAL] * 2, "max(x0^2 - 8*x1 + 16, -16*x0 + x1 + 32)", 4.1485662938e-05),
    RareEvent("RP28", [("norm", {"loc": 78064, "scale": 11710}), ("norm", {"loc": 0.0104, "scale": 0.00156})], "x0*x1 - 146.14", 1.4532947e-07),
    RareEvent("RP54", [EXPONENTIAL] * 20, "sum(x) - 8.951", stats.gamma(20).cdf(8.951)),
    RareEvent("RP75", [NORMAL] * 2, "3 - x0*x1", 0.0098192987215),
    RareEvent("RP107", [NORMAL] * 10, "5*sqrt(10) - sum(x)", Q(5)),
    RareEvent("RP111", [NORMAL] * 2, "12.5 - abs(x0*x1)", 8.035086e-07),
    RareEvent("four branches", [NORMAL] * 2, "min(3 + 0.1*(x0 - x1)^2 - abs(x0 + x1)/sqrt(2), 7/sqrt(2) - abs(x0 - x1))", 0.0022227950662),
    RareEvent("plane at 1e-9", [NORMAL] * 20, "6*sqrt(20) - sum(x)", Q(6)),
    RareEvent("two planes", [NORMAL] * 8, "4.5*sqrt(8) - abs(sum(x))", 2 * Q(4.5)),
    RareEvent("series of five", [NORMAL] * 5, "4.5 - max(x0, x1, x2, x3, x4)", 1 - (1 - Q(4.5)) ** 5),
    RareEvent("parallel of four", [NORMAL] * 4, "1.8 - min(x0, x1, x2, x3)", Q(1.8) ** 4),
    RareEvent("outside a sphere", [NORMAL] * 5, "30 - sum(x^2)", stats.chi2(5).sf(30)),
    RareEvent("small ball", [NORMAL] * 3, "sum((x - 2)^2) - 0.25", stats.ncx2(3, 12).cdf(0.25)),
    RareEvent("lognormal product", [("lognorm", {"s": 1})] * 3, "3000 - prod(x)", Q(math.log(3000) / math.sqrt(3))),
    RareEvent("large sum of exponentials", [EXPONENTIAL] * 6, "25 - sum(x)", stats.gamma(6).sf(25)),
]  # fmt: skip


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
