"""The ratio of two densities, and when it has a meaning."""

import numpy as np

from samplers.basics.arrays import Array, show_point
from samplers.basics.errors import Refusal
from samplers.distributions.base import Density


def checked_logpdf(target: Density, points: Array) -> Array:
    """The log density at draws. A NaN there is an error, never a weight of zero."""
    logs = target.logpdf(points)
    if not logs.max(initial=-np.inf) < np.inf:
        index = int(np.argmax(~(logs < np.inf)))
        fault = "undefined (NaN)" if np.isnan(logs[index]) else "infinite"
        raise Refusal(
            f"The target, {target}, is {fault} at the draw {show_point(points[index])}. "
            "Set target.support to where it is defined, or mend the density."
        )
    return logs


def log_ratios(target: Density, proposal: Density, points: Array) -> Array:
    """`log f - log g` at draws from `proposal`."""
    logs = target.log_ratio(proposal, points)
    if not logs.max(initial=-np.inf) < np.inf:
        logs[checked_logpdf(target, points) == -np.inf] = -np.inf
        if (bad := ~(logs < np.inf)).any():
            raise Refusal(
                f"The proposal, {proposal}, has no density at its own draw "
                f"{show_point(points[bad][0])}. Check its settings, or use another."
            )
    return logs


def check_comparable(target: Density, proposal: Density) -> None:
    """Refuse a pair whose densities are not taken against the same measure."""
    if proposal.dim != target.dim:
        raise Refusal(
            f"The proposal has dim {proposal.dim} and the target has dim {target.dim}. "
            "Give the proposal one entry for each coordinate."
        )
    for theirs, ours in zip(target.kinds, proposal.kinds, strict=True):
        if theirs != ours:
            raise Refusal(
                f"The target is {theirs} and the proposal is {ours}, so neither lands where the "
                f"other has its mass. Use a {theirs} proposal (a discrete one is proposal=table, or "
                "proposal=scipy with a name such as geom), or method=inverse_cdf."
            )
    if "mixed" in target.kinds and (
        target.dim > 1 or set(target.atoms()[0]) != set(proposal.atoms()[0])
    ):
        raise Refusal(
            "A target with both atoms and a density needs dim 1 and a proposal with the same atoms. "
            "Use method=monte_carlo, or give the proposal those atoms."
        )
