"""A result's draws as an ArviZ object. ArviZ knows no weights, so they are resampled."""

import inspect
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal
from samplers.core.weights import effective_size, relative

_MOST, _LEAST = 4000, 16
_CHAINS = 4  # which ArviZ needs for its summary
_ATTRIBUTES = ("problem", "estimate", "std_error", "ess", "verdict")


@dataclass(frozen=True)
class EqualDraws:
    """A quarter as many as the weights were worth, so that ArviZ's own errors are about right."""

    rows: Array
    columns: tuple[str, ...]

    @classmethod
    def of(cls, points: Array, log_weights: Array | None, columns: tuple[str, ...]) -> "EqualDraws":
        if log_weights is None:
            return cls(as_rows(points)[:_MOST].copy(), columns)
        weights, rng = relative(log_weights), np.random.default_rng(0)
        count, ends = min(int(effective_size(weights) / 4), _MOST), np.cumsum(weights)
        marks = (rng.permutation(count) + rng.random()) / max(count, 1) * ends[-1]
        return cls(as_rows(points)[ends.searchsorted(marks)], columns)

    def to_arviz(self, fields: dict[str, Any]) -> Any:
        """`fields` are those of the result."""
        try:
            import arviz
        except ImportError as error:
            raise Refusal('ArviZ is an extra. Install it with: pip install ".[arviz]"') from error
        if len(self.rows) < _LEAST:
            raise Refusal(
                f"The draws are worth only {len(self.rows)} equal ones. Raise n or budget."
            )
        if fields["verdict"] != "reliable":
            message = f"The run is {fields['verdict']}, which ArviZ's diagnostics cannot see."
            warnings.warn(message, stacklevel=3)
        if "posterior" in inspect.signature(arviz.from_dict).parameters:  # before ArviZ 1.0
            data = arviz.from_dict(posterior=self._variables())
        else:
            data = arviz.from_dict({"posterior": self._variables()})
        data.posterior.attrs.update({k: fields[k] for k in _ATTRIBUTES if fields[k] is not None})
        return data

    def _variables(self) -> dict[str, Array]:
        """`P[0]`, `P[1]`, ... become one vector."""
        places, length = defaultdict(list), len(self.rows) // _CHAINS
        chains = self.rows[: _CHAINS * length].reshape(_CHAINS, length, -1)
        for j, column in enumerate(self.columns):
            places[re.sub(r"\[\d+\]$", "", column)].append(j)
        return {
            name: chains[..., own[0] if name in self.columns else own]
            for name, own in places.items()
        }
