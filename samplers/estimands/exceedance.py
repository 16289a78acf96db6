"""The event by which a far quantile is searched for and audited."""

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.estimands.quantity import Quantity, Values, of_margin
from samplers.model.formula.events import Event
from samplers.model.formula.tree import Number, Operation


class Exceedance(Quantity):
    """That a quantity is above a threshold, or with `side=-1` below it.

    If the quantity is written as a `max` or a `min`, each argument has a limit state.
    """

    def __init__(self, inner: Quantity, threshold: float, side: int) -> None:
        super().__init__(inner.target, True)
        self.inner, self.threshold, self.side, self.model = inner, threshold, side, inner.model
        self._comparisons: Event | None = None

    def read(self, points: Array) -> Values:
        return of_margin(self.side * (self.threshold - self.inner(points)))

    @property
    def comparisons(self) -> Event | None:
        if self._comparisons is None and (tree := self.inner.tree):
            name = ">=" if self.side > 0 else "<="
            self._comparisons = Event(Operation(name, (tree, Number(self.threshold))))
        return (
            self._comparisons if self._comparisons and sum(self._comparisons.widths) > 1 else None
        )

    def limit_states(self, points: Array) -> Array:
        if (event := self.comparisons) and len(points):
            return event.limit_states(self.inner.variables(points))
        found = super().limit_states(points)
        if event := self.comparisons:  # the first answer has shown what the outputs are
            return np.broadcast_to(found, (len(found), sum(event.widths)))
        return found

    def fault_at(self, point: Array, value: float) -> Refusal:
        return self.inner.fault_at(point, value)
