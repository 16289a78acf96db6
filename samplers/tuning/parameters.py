"""Gives each kind of setting a scale on which a step of 1 is a fair change, and first guesses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Parameter:
    kind: str  # parameters of one kind try their guesses in step
    guesses: list[Array]
    value: Callable[[Array], Any]  # from free numbers to the setting

    @property
    def size(self) -> int:
        return len(self.guesses[0])


def parameter_for(path: Path, given: dict[str, Any], rows: Array, weights: Array) -> Parameter:
    """For the `auto` at `path`, when the proposal should look like these weighted rows."""
    *_, (depth, key) = ((i, step) for i, step in enumerate(path) if isinstance(step, str))
    holder: Any = given
    for step in path[:depth]:
        holder = holder[step]
    in_list = depth < len(path) - 1
    if key == "weights":
        count = 1 if in_list else len(holder.get("values") or holder.get("components") or [0])
        if in_list:
            return Parameter(key, [np.zeros(1)], lambda t: float(np.exp(t[0])))
        return Parameter(key, [np.zeros(count)], lambda t: (np.exp(t) / np.exp(t).sum()).tolist())
    if key in ("values", "name", "support", "components", "marginals", "step", "params") or (
        key == "cov" and in_list
    ):
        raise Refusal(
            f"proposal.{'.'.join(map(str, path))} cannot be auto. Give it, and put auto in place "
            "of a number such as loc, scale or weights; or use proposal=auto."
        )

    if path[0] == "marginals" or in_list:
        column = path[1] if path[0] == "marginals" else path[-1]
        rows = rows[:, [min(int(column), rows.shape[1] - 1)]]
    rows, weights = rows[weights > 1e-30], weights[weights > 1e-30]
    if path[0] == "components":  # each starts on its own slice of the mass
        share = _slice(rows, weights, int(path[1]), len(given["components"]))
        weights = weights * np.maximum(share, 1e-12)
    center = np.average(rows, axis=0, weights=weights)
    spread = np.sqrt(np.average((rows - center) ** 2, axis=0, weights=weights))
    spread = np.where(spread > 0, spread, 1.0)
    low, high = ((edge - center) / spread for edge in (rows.min(axis=0), rows.max(axis=0)))

    def plain(values: Array) -> Any:
        return float(values[0]) if len(values) == 1 else values.tolist()

    def level(*values: float) -> list[Array]:
        return [np.full(len(center), value) for value in values]

    match key:
        case "loc" | "mean" | "low" | "high":
            guesses = [high + 1e-6, high + 1] if key == "high" else [0 * low, low - 1e-6, low - 1]
            return Parameter(key, guesses, lambda t: plain(center + spread * t))
        case "scale" | "sd":
            return Parameter(key, level(0.2, 1, 2.5, 5), lambda t: plain(spread * np.exp(t)))
        case "rate":
            return Parameter(key, level(0.2, 1, 2.5, 5), lambda t: plain(1 / spread / np.exp(t)))
        case "df":
            return Parameter(key, level(1.5, 0, -1), lambda t: plain(np.exp(np.minimum(t, 7))))
        case "cov":
            factor = np.linalg.cholesky(np.atleast_2d(np.cov(rows.T, aweights=weights, ddof=0)))
            lower = np.tril_indices(len(center))
            diagonal = (lower[0] == lower[1]).astype(float)

            def covariance(t: Array) -> Any:
                change = np.zeros_like(factor)
                change[lower] = np.where(diagonal, np.exp(t), t)
                return ((root := factor @ change) @ root.T).tolist()

            return Parameter(key, [size * diagonal for size in (0.2, 1, 2.5)], covariance)
    # Any other shape: its range is unknown, and the builder refuses what lies outside it.
    guesses = [*level(0.05, 0.45, 0.88, 1.8, 3), np.arcsinh(center)]
    return Parameter("shape", guesses, lambda t: plain(np.sinh(t)))


def _slice(rows: Array, weights: Array, index: int, count: int) -> Array:
    """Which rows fall in one of `count` equal slices of the weight, along its longest axis."""
    covariance = np.atleast_2d(np.cov(rows.T, aweights=weights, ddof=0))
    order = np.argsort(rows @ np.linalg.eigh(covariance)[1][:, -1])
    middles = np.empty(len(rows))
    middles[order] = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.abs(middles * count - index - 0.5) <= 0.4
