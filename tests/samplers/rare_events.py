"""Rare events with known answers. Those named RP, and the four branches, are from otbenchmark."""

import math
from dataclasses import dataclass

from scipy import stats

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
