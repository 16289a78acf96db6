"""Sums up independent repeats of a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from samplers.core.arrays import finite_or_none
from samplers.core.errors import Refusal
from samplers.core.result import Result, Severity, remark


def with_replicates(results: list[Result], refusals: list[Refusal], calls: int) -> Result:
    """The first result, with a summary of them all. `calls` are those of the whole run."""
    summary = _summarize(results) | {"refused": len(refusals), "model_calls": calls}
    notes = [
        remark(
            Severity.reliable,
            "refused_replicates",
            f"{len(refusals)} of {len(results) + len(refusals)} replicates were refused, and are "
            f"left out of their summary. The first: {refusal}",
        )[1]
        for refusal in refusals[:1]
    ]
    return replace(results[0], replicates=summary, findings=(*results[0].findings, *notes))


def _summarize(results: list[Result]) -> dict[str, Any]:
    """Their spread beside the error that they claim, and with a reference their bias and coverage."""

    def column(name: str) -> Any:
        return np.array([getattr(result, name) for result in results], dtype=float)

    estimates, truth = column("estimate"), results[0].reference
    found: dict[str, Any] = {
        "count": len(results),
        "mean": finite_or_none(estimates.mean()),
        "spread": finite_or_none(estimates.std(ddof=1)) if len(results) > 1 else None,
        "rms_std_error": finite_or_none(np.sqrt(np.mean(column("std_error") ** 2))),
        "bias": None,
        "coverage": None,
    }
    if truth is not None:
        rounding = 1e-12 * abs(truth)
        covers = (column("ci_low") - rounding <= truth) & (truth <= column("ci_high") + rounding)
        found |= {
            "bias": finite_or_none(estimates.mean() - truth),
            "coverage": float(covers.mean()),
        }
    return found | {each.name: sum(r.verdict == each.name for r in results) for each in Severity}
