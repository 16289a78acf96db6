"""Set-ups with known answers for the calibration study, written as the command would take them.

Within each kind they alternate between the two halves of the study.
"""

import math
from dataclasses import dataclass

from scipy import special, stats

Q = stats.norm.sf


@dataclass(frozen=True)
class SetUp:
    kind: str  # sound, broken or borderline
    truth: float
    words: str  # overrides, separated by " ; "


def _normal(dim: int, proposal: str, method: str, estimand: str) -> str:
    return f"target=scipy ; target.dim={dim} ; {proposal} ; method={method} ; {estimand}"


def _scipy(name: str, params: str, rest: str) -> str:
    return f"target=scipy ; target.name={name} ; target.params={params} ; {rest}"


def _formula(pdf: str, dim: int, rest: str) -> str:
    return f"target=formula ; target.pdf={pdf} ; target.dim={dim} ; method=self_normalized ; {rest}"


def _by(family: str, loc: object = 0, scale: object = 1) -> str:
    return f"proposal={family} ; proposal.loc={loc} ; proposal.scale={scale}"


def _mean(of: str) -> str:
    return f"estimand=mean ; estimand.of={of}"


def _chance(of: str) -> str:
    return f"estimand=probability ; estimand.of={of}"


def _integral(of: str, support: str, dim: int, proposal: str) -> str:
    flat = f"target=flat ; target.support={support} ; target.dim={dim}"
    return f"{flat} ; {proposal} ; method=importance ; estimand=integral ; estimand.of={of}"


def _walk(drift: float, tilted: float, event: str) -> str:
    step = "step={{name:norm,params:{{loc:{}}}}}".format
    walks = f"target=random_walk ; target.{step(drift)} ; proposal=random_walk ; proposal.{step(tilted)}"
    return f"{walks} ; target.max_steps=16 ; method=sequential ; {_chance(event)}"


IS, SN, PLAIN = "importance", "self_normalized", "method=monte_carlo"
SOBOL = "importance ; method.points=sobol ; n=8192"
EXPONENTIAL = "proposal=exponential ; proposal.rate={} ; method=importance".format

_SOUND = [
    (Q(5), _normal(1, _by("normal", 5), IS, _chance("x > 5"))),
    (Q(3), _normal(1, _by("student_t", 3.2, 0.5), IS, _chance("x > 3"))),
    (3.0, _normal(1, _by("normal", 0, 2), IS, _mean("x^4"))),
    (math.exp(0.5), _normal(1, _by("cauchy"), SN, _mean("exp(x)"))),
    (Q(4), _normal(4, _by("normal", 2), IS, _chance("sum(x) > 8"))),
    (Q(5), _normal(25, _by("normal", 1), IS, _chance("sum(x) > 25"))),
    (50.0, _normal(50, _by("normal", 0, 1.05), SN, _mean("sum(x^2)"))),
    (0.0, _normal(20, _by("student_t", 0, 0.9), SN, _mean("x3"))),
    (2.5, _scipy("gamma", "{a:2.5}", f"{EXPONENTIAL(0.4)} ; {_mean('x')}")),
    (math.exp(-12), _scipy("expon", "null", f"{EXPONENTIAL(0.08)} ; {_chance('x > 12')}")),
    (math.exp(0.5), _scipy("lognorm", "{s:1}", f"{PLAIN} ; {_mean('x')}")),
    (4.0, _scipy("poisson", "{mu:4}", f"{PLAIN} ; estimand=variance")),
    (stats.t(5).ppf(0.95), _scipy("t", "{df:5}", f"{_by('cauchy')} ; method={SN} ; estimand=quantile ; estimand.p=0.95")),
    (stats.norm.isf(1e-5), _normal(1, _by("normal", 4), IS, "estimand=quantile ; estimand.p=0.99999")),
    (4.0, _formula("exp(-x^2/2) + exp(-(x - 8)^2/2)", 1, f"{_by('cauchy', 4, 4)} ; {_mean('x')}")),
    (math.log(8), _formula("exp(-sum(abs(x)))", 3, f"{_by('student_t')} ; estimand=log_normalizer")),
    (math.pi**0.5, _integral("exp(-x^2)", "null", 1, _by("cauchy"))),
    (math.pi**2 / 2, _integral("sum(x^2) < 1", "[-1,1]", 4, "proposal=uniform")),
    (1.0, _normal(1, _by("normal"), SOBOL, _mean("x^2"))),
    (Q(1), _normal(3, _by("normal"), SOBOL, _chance("x0 > 1"))),
    (Q(4), _walk(0, 1, "x > 16")),
    (2 / 7, _scipy("beta", "{a:2,b:5}", f"proposal=uniform ; method=rejection ; {_mean('x')}")),
    (1.0, _normal(1, _by("normal", 0.5, 1.5), "resampling", _mean("x^2"))),
    (1.0, _normal(1, _by("normal", 0, 3), "resampling ; method.size=10000", _mean("x^2"))),
]  # fmt: skip
_BROKEN = [
    (7.5, _formula("exp(-x^2/2) + exp(-(x - 15)^2/2)", 1, f"{_by('normal', 0, 2)} ; {_mean('x')}")),
    (0.3 / 1.01, _formula("exp(-x^2/2) + 0.01*exp(-(x - 30)^2/2)", 1, f"{_by('normal', 0, 2)} ; {_mean('x')}")),
    (2.0, _formula("exp(-sum(x^2)/2) + exp(-sum((x - 4)^2)/2)", 10, f"{_by('normal', 0, 1.1)} ; {_mean('x0')}")),
    (-4.0, _formula("exp(-sum(x^2)/2) + exp(-sum((x + 8)^2)/2)", 3, f"{_by('normal', 0, 1.3)} ; {_mean('x1')}")),
    (2 * Q(4), _normal(1, _by("normal", 4), IS, _chance("abs(x) > 4"))),
    (2 * Q(4), _normal(16, _by("normal", 1), IS, _chance("abs(sum(x)) > 16"))),
    (1 - (1 - Q(4)) ** 3, _normal(3, _by("normal", "[4,0,0]"), IS, _chance("max(x0, x1, x2) > 4"))),
    (2 * Q(4), _walk(0, 1, "abs(x) > 16")),
    (1.0, _normal(1, "proposal=uniform ; proposal.low=-2.5 ; proposal.high=2.5", SN, "estimand=variance")),
    (0.0, _normal(2, "proposal=exponential ; proposal.loc=-1", SN, _mean("x0"))),
    (1.0, _normal(1, _by("normal", 0, 0.5), SN, _mean("x^2"))),
    (5.0, _normal(5, _by("normal", 0, 0.6), IS, _mean("sum(x^2)"))),
    (3.0, _scipy("pareto", "{b:1.5}", f"{PLAIN} ; {_mean('x')}")),
    (2.0, _scipy("t", "{df:4}", f"{_by('normal', 0, 1.5)} ; method={IS} ; {_mean('x^2')}")),
    (4.0, _integral("x^-0.75", "[0,1]", 1, "proposal=uniform")),
    (math.pi, _integral("1/(1 + x^2)", "null", 1, _by("normal", 0, 3))),
    (Q(4.5), _normal(1, _by("normal"), IS, _chance("x > 4.5"))),
    (1 - Q(4.2), _normal(1, _by("normal"), IS, _chance("x < 4.2"))),
    (0.0, _normal(40, _by("normal", 0.6), SN, _mean("x0"))),
    ((math.pi / 400) ** 3, _integral("exp(-400*sum((x - 0.4)^2))", "[0,1]", 6, "proposal=uniform")),
]  # fmt: skip
_BORDERLINE = [
    (1.0, _normal(1, _by("normal", 0, 0.75), IS, _mean("x^2"))),
    (1.0, _normal(1, _by("normal", 0, 0.8), SN, "estimand=variance")),
    (Q(3), _normal(1, _by("normal"), IS, _chance("x > 3"))),
    (Q(2.7), _normal(1, _by("normal"), IS, _chance("x > 2.7"))),
    (math.exp(2), _scipy("lognorm", "{s:2}", f"{PLAIN} ; {_mean('x')}")),
    (2.5 / 1.5, _scipy("pareto", "{b:2.5}", f"{PLAIN} ; {_mean('x')}")),
    (0.0, _normal(20, _by("normal", 0.45), SN, _mean("x0"))),
    (30.0, _normal(30, _by("normal", 0, 0.88), SN, _mean("sum(x^2)"))),
    (1.0, _scipy("expon", "null", f"{EXPONENTIAL(1.7)} ; {_mean('x')}")),
    (special.gamma(5), _scipy("weibull_min", "{c:0.25}", f"{PLAIN} ; {_mean('x')}")),
    (math.exp(2), _normal(1, _by("normal"), SOBOL, _mean("exp(2*x)"))),
    (1 / 0.6, _integral("x^-0.4", "[0,1]", 1, "proposal=uniform ; method.points=sobol")),
    (0.0, _normal(1, _by("normal", 2.2), SN, _mean("x"))),
    (stats.norm.isf(1e-3), _normal(1, _by("normal"), SN, "estimand=quantile ; estimand.p=0.999")),
]  # fmt: skip

SET_UPS = [
    SetUp(kind, float(truth), words)
    for kind, rows in (("sound", _SOUND), ("broken", _BROKEN), ("borderline", _BORDERLINE))
    for truth, words in rows
]
