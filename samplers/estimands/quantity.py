"""The function `h` whose mean, variance, quantile or integral is wanted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from samplers.basics import settings
from samplers.basics.arrays import Array
from samplers.basics.errors import Refusal
from samplers.distributions.base import Target
from samplers.formula import Formula
from samplers.model.blame import Function


class Quantity:
    """A formula or a Python function of the target's points. An `event` is 0 or 1."""

    def __init__(
        self,
        target: Target,
        of: Any,
        function: Callable[..., Any] | None,
        params: Any,
        event: bool = False,
    ) -> None:
        function = of if callable(of) else function
        self.source = (
            Formula("estimand.of", of, target.columns, params)
            if function is None
            else Function(
                "estimand.function", function, settings.mapping("estimand.params", params)
            )
        )
        self.event, self.costly, self.dim = event, self.source.costly, target.dim
        self.width = len(target.columns)
        if event and isinstance(self.source, Formula) and not self.source.is_condition:
            raise Refusal(
                f"{self.source.label} is not a condition, so it has no probability. "
                "Write one such as estimand.of='x > 4', or use estimand=mean."
            )

    def __call__(self, points: Array) -> Array:
        if isinstance(self.source, Formula):
            return self.source(points)
        return self._call_function(self.source, points)[0]

    def read(self, points: Array) -> tuple[Array, Array, Array]:
        """For a search: the values, the log of their size, and the margin (NaN if there is none)."""
        if isinstance(self.source, Formula):
            values, margin = self.source(points), self.source.margin(points)
            log_size = self.source.signed_log(points)[1]
        else:
            values, margin = self._call_function(self.source, points)
            log_size = np.log(np.abs(values))
        return values, log_size, np.full(len(points), np.nan) if margin is None else margin

    @property
    def is_constant(self) -> bool:
        return self.source.is_constant

    def landmarks(self) -> Array:
        return self.source.landmarks().reshape(-1, self.width)

    def _call_function(self, function: Function, points: Array) -> tuple[Array, Array | None]:
        if self.dim == 1 and points.ndim == 2:  # of a path, a function sees the last state
            points = points[:, 0]
        returned = function.raw(points)
        values = returned.astype(float)
        if not self.event or returned.dtype == bool:
            return values, None
        if len(values) > 30 and np.isin(values, (0, 1)).all():
            raise Refusal(
                f"{function.label} returned only the numbers 0 and 1. Numbers are read as a margin "
                "whose event is margin <= 0. Return booleans, as `.astype(bool)` does."
            )
        return np.where(np.isnan(values), np.nan, values <= 0), values

    def __str__(self) -> str:
        return str(self.source)
