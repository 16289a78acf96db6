"""How a run's proposal sat against the ideal one, as plain numbers that outlast the run.

A draw's term is in proportion to the ideal over the proposal at that draw. So the terms show where the
proposal is too high, which wastes draws, and where it is too low, which makes a few draws huge.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from samplers.comparing.curves import Panel, panels_of
from samplers.core.result import cost_of
from samplers.diagnostics.efficiency import as_weighted, scaled_terms
from samplers.run import Outcome

TERM_EDGES = np.linspace(0, 3, 16)  # in units of the mean term. The last bin takes all beyond
_POINTS = {"sobol": "Sobol' points", "antithetic": "antithetic pairs"}
_WASTED = 0.1  # a draw whose term is under this share of the mean adds next to nothing


@dataclass(frozen=True)
class Profile:
    """A field is None where it does not apply."""

    ideal: str  # the ideal proposal, as a formula
    panels: list[Panel]  # one for each coordinate, those that matter most first
    overlap: float | None = None  # the area that lies under both the proposal and the ideal
    wasted: float | None = None  # the share of the draws that add next to nothing
    heaviest: float | None = (
        None  # the share of the variance that the largest 1% of the terms carry
    )
    overhead: float = 0.0  # the share of the cost that did not go to the draws
    aid: str = ""  # what lowers its variance beside the proposal, in words
    terms: list[float] | None = None  # the share of the draws in each bin of `TERM_EDGES`

    @classmethod
    def of(cls, outcome: Outcome) -> "Profile":
        reduction, result = outcome.reduction, outcome.result
        calls = max(outcome.problem.evaluator.calls_per_point, 1)
        overhead = max(1 - reduction.summary.evaluations * calls / cost_of(result), 0.0)
        with np.errstate(all="ignore"):
            panels, terms = panels_of(outcome), scaled_terms(reduction)
        if outcome.problem.method.needs_bound:
            return cls("the target", panels, overhead=overhead)
        estimand = as_weighted(reduction)
        ideal = "|h - mean| f" if estimand.ratio else "|h| f"
        if estimand.degree != 1 or estimand.controls:
            ideal = "|influence| f"
        elif estimand.quantity.is_constant:
            ideal = "the target"
        if reduction.summary.foreseen is not None:  # an emulator's corrections are no such terms
            return cls(ideal, panels, overhead=overhead)
        aids = (
            _POINTS.get(outcome.problem.method.points),
            "control variates" * bool(estimand.controls),
        )
        ratios = np.abs(terms) / (np.abs(terms).mean() or 1)
        squares = (terms - terms.mean())[np.argsort(ratios)] ** 2
        return cls(
            ideal,
            panels,
            overlap=float(np.minimum(ratios, 1).mean()),
            wasted=float((ratios < _WASTED).mean()),
            heaviest=float(squares[-(len(terms) // 100 + 1) :].sum() / (squares.sum() or 1)),
            overhead=overhead,
            aid=" and ".join(filter(None, aids)),
            terms=(np.histogram(ratios.clip(max=3), TERM_EDGES)[0] / len(ratios)).tolist(),
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Profile":
        """The inverse of `dataclasses.asdict`."""
        return replace(cls(**data), panels=[Panel(**each) for each in data["panels"]])
