"""How a run's proposal sat against the ideal one, as plain numbers that outlast the run.

A draw's term is in proportion to the ideal over the proposal at that draw. So the terms show where the
proposal is too high, which wastes draws, and where it is too low, which makes a few draws huge.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from samplers.comparing.curves import Panel, panels_of
from samplers.core.result import cost_of
from samplers.diagnostics.efficiency import as_weighted, term_sizes
from samplers.run import Outcome

TERM_EDGES = np.linspace(0, 3, 16)  # in units of the mean term. The last bin takes all beyond
_WASTED = 0.1  # a draw whose term is under this share of the mean adds next to nothing


@dataclass(frozen=True)
class Profile:
    """`ideal` names the ideal proposal. `panels` has a coordinate each, those that matter most first.

    The next four are shares, and None where they do not apply: of the proposal that lies under the ideal, of
    the draws that are wasted, of the variance that the largest 1% of the terms carry, and of the cost that
    did not go to the draws.
    """

    ideal: str
    panels: list[Panel]
    overlap: float | None = None
    wasted: float | None = None
    heaviest: float | None = None
    overhead: float = 0.0
    terms: list[float] | None = None  # the share of the draws in each bin of `TERM_EDGES`

    @classmethod
    def of(cls, outcome: Outcome) -> "Profile":
        reduction, result = outcome.reduction, outcome.result
        calls = max(outcome.problem.evaluator.calls_per_point, 1)
        overhead = max(1 - reduction.summary.evaluations * calls / cost_of(result), 0.0)
        with np.errstate(all="ignore"):
            panels, sizes = panels_of(outcome), term_sizes(reduction)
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
        ratios = np.sort(sizes / (sizes.mean() or 1))
        squares = np.maximum(ratios - 1, 0)[-(len(ratios) // 100 + 1) :] ** 2
        return cls(
            ideal,
            panels,
            overlap=float(np.minimum(ratios, 1).mean()),
            wasted=float((ratios < _WASTED).mean()),
            heaviest=float(squares.sum() / (((ratios - 1) ** 2).sum() or 1)),
            overhead=overhead,
            terms=(np.histogram(ratios.clip(max=3), TERM_EDGES)[0] / len(ratios)).tolist(),
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Profile":
        """The inverse of `dataclasses.asdict`."""
        return replace(cls(**data), panels=[Panel(**each) for each in data["panels"]])
