"""The estimands that are averages: a mean, a probability, an integral and a log normalizer."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from samplers.core import settings
from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.core.limits import MAX_CONTROLS
from samplers.core.moments import LOG_2, Moments, Weights, halved
from samplers.distributions.base import Target
from samplers.estimands.base import LEVEL, Control, Estimand, Estimate, Terms, critical_value
from samplers.estimands.outputs import params_in
from samplers.estimands.quantity import Quantity, quantity_of

_LOG_SMALLEST, _LOG_LARGEST = -690.0, 690.0  # a float's range, less room for an error bar


class Mean(Estimand):
    """`sum(w h) / sum(w)` as a ratio, and otherwise the plain mean of `w h`."""

    def __init__(
        self,
        target: Target,
        of: Any = "x",
        function: Any = None,
        params: Any = None,
        model: Any = None,
        vectorized: Any = None,
        given: Any = None,
        controls: Any = None,
    ) -> None:
        self.quantity = quantity_of(target, of, function, params, model, vectorized, given=given)
        self.controls = read_controls(target, controls, params, given)

    def summarize(self, values: Array, weights: Weights | None, candidates: int) -> Moments:
        if self.ratio or weights is None:
            return Moments.of(values, weights)
        return Moments.of_products(values, weights, candidates)

    def value(self, summary: Moments) -> float:
        return self.offset(summary)

    def terms(self, summary: Moments) -> Terms:
        return Terms.from_sums(summary.term_sums([0, 1]), summary.exponent * LOG_2)

    def averaged(self, values: Array, summary: Moments) -> Array:
        return values

    def offset(self, summary: Moments) -> float:
        return float(halved(summary.center + summary.central(1), -summary.exponent))

    def estimate(self, summary: Moments, ess: float) -> Estimate:
        log_size = self.log_offset(summary)
        if (
            not self.ratio
            and math.isfinite(log_size)
            and not _LOG_SMALLEST < log_size < _LOG_LARGEST
        ):
            raise Refusal(
                f"The result is about exp({log_size:.6g}), which a float cannot hold. "
                "Use estimand=log_normalizer, with the integrand as the target's density."
            )
        return super().estimate(summary, ess)

    def log_averaged(self, values: Array, log_size: Array, summary: Moments) -> Array:
        return log_size

    def log_offset(self, summary: Moments) -> float:
        return float(np.log(abs(summary.center + summary.central(1)))) + summary.exponent * LOG_2

    def __str__(self) -> str:
        return f"the mean of {self.quantity}"


class Probability(Mean):
    def __init__(
        self,
        target: Target,
        of: Any = None,
        function: Any = None,
        params: Any = None,
        model: Any = None,
        vectorized: Any = None,
        on_failure: Any = None,
        given: Any = None,
        controls: Any = None,
    ) -> None:
        if of is None and function is None:
            raise Refusal("estimand.of is missing. Give a condition, such as estimand.of='x > 4'.")
        self.quantity = quantity_of(
            target, of, function, params, model, vectorized, on_failure, event=True, given=given
        )
        self.controls = read_controls(target, controls, params, given)

    @classmethod
    def of(cls, event: Quantity) -> "Probability":
        """As a plain sum, for a search to aim at."""
        found = cls.__new__(cls)
        found.quantity, found.ratio = event, False
        return found

    def estimate(self, summary: Moments, ess: float) -> Estimate:
        found = super().estimate(summary, ess)
        p, weighted = found.value, ess < summary.count or not self.ratio
        if p == 0 or (p == 1 and self.ratio):
            # An event that no draw hit has at most this chance under the proposal. Under the
            # target, by Cauchy and Schwarz, it has at most its root times that of E(w^2).
            unseen = -math.log((1 - LEVEL) / 2) / max(ess, 1)
            bound = min(1.0, math.sqrt(unseen) if weighted else unseen)
            return Estimate(p, math.nan, max(p - bound, 0.0), min(p + bound, 1.0))
        if not weighted:  # Wilson's interval, which holds with few hits too
            shrink = critical_value(math.inf) ** 2 / summary.count
            middle = (p + shrink / 2) / (1 + shrink)
            half_width = math.sqrt(shrink * p * (1 - p) + shrink**2 / 4) / (1 + shrink)
            return replace(found, low=middle - half_width, high=middle + half_width)
        return replace(found, low=max(found.low, 0.0), high=min(found.high, max(p, 1.0)))

    def __str__(self) -> str:
        return f"the probability {self.quantity.link} {self.quantity}"


class Integral(Mean):
    """Of `h` times the density as given, which is why it is never a ratio."""

    needs_normalized = False

    def __init__(
        self,
        target: Target,
        of: Any = "x",
        function: Any = None,
        params: Any = None,
        model: Any = None,
        vectorized: Any = None,
        controls: Any = None,
    ) -> None:
        super().__init__(target, of, function, params, model, vectorized, None, controls)

    def __str__(self) -> str:
        return f"the integral of {self.quantity}"


class LogNormalizer(Integral):
    def __init__(self, target: Target) -> None:
        self.quantity = quantity_of(target, 1)

    def value(self, summary: Moments) -> float:
        return self.log_offset(summary)

    def log_slope(self, summary: Moments) -> float:
        return -self.value(summary)

    def estimate(self, summary: Moments, ess: float) -> Estimate:
        return Estimand.estimate(self, summary, ess)

    def __str__(self) -> str:
        return "the log normalizer"

    def of_target(self, target: Target) -> str:
        is_evidence = target.density and target.density.is_posterior
        return f"the log evidence for {target.title}" if is_evidence else super().of_target(target)


def read_controls(target: Target, listed: Any, params: Any, given: Any) -> tuple[Control, ...]:
    if listed is None or (settings.is_list(listed) and not len(listed)):
        return ()
    if given is not None:
        raise Refusal(
            "estimand.controls cannot be used with estimand.given. Set one of them to null."
        )
    entries = (
        [listed] if isinstance(listed, Mapping) else settings.items("estimand.controls", listed)
    )
    settings.integer("the number of estimand.controls", len(entries), most=MAX_CONTROLS)
    found = []
    for k, entry in enumerate(entries):
        own = settings.mapping(where := f"estimand.controls[{k}]", entry, ("of", "mean"))
        used = params_in(own.get("of"), settings.mapping("estimand.params", params))
        formula = target.formula(f"{where}.of", own.get("of"), used)
        found.append(Control(formula, settings.number(f"{where}.mean", own.get("mean"))))
    return tuple(found)
