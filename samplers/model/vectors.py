"""Functions with many numbers for each point: a gradient, or a likelihood for each observation."""

from dataclasses import dataclass
from typing import Any, ClassVar

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.model.function import ANSWER, Form, Function, as_numbers


@dataclass(frozen=True, kw_only=True)
class Gradient(Function):
    """Of a log density in `dim` coordinates."""

    dim: int
    is_occasional: ClassVar[bool] = True

    def _outputs(self, returned: Any, form: Form, count: int) -> dict[str, Array]:
        values = as_numbers(returned)
        wanted = (self.dim,) if form is Form.POINT else (count, self.dim)
        if values.shape not in (wanted, *[wanted[:-1]] * (self.dim == 1)):
            raise Refusal(
                f"returned shape {values.shape} for {count} point(s), and must return shape {wanted}: "
                "a slope for each coordinate, along the last axis"
            )
        return {ANSWER: values.reshape(count, self.dim)}


@dataclass(frozen=True)
class Pointwise(Function):
    """The log likelihood of each observation."""

    is_occasional: ClassVar[bool] = True

    def _outputs(self, returned: Any, form: Form, count: int) -> dict[str, Array]:
        return {ANSWER: _by_observation(returned, form, count)}


@dataclass(frozen=True)
class Summed(Function):
    """The same function, of which only the sum is kept."""

    def _outputs(self, returned: Any, form: Form, count: int) -> dict[str, Array]:
        return {ANSWER: _by_observation(returned, form, count).sum(axis=1)}


def _by_observation(returned: Any, form: Form, count: int) -> Array:
    """A row for each point."""
    values = as_numbers(returned)
    rows = values[None] if form is Form.POINT else values
    if rows.ndim < 2 or len(rows) != count:
        raise Refusal(
            f"returned shape {values.shape} for {count} point(s), and with target.pointwise=true must "
            "return a number for each observation, along the last axis. Leave out the sum"
        )
    return rows.reshape(count, -1)
