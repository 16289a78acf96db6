"""The columns of data that a likelihood is handed."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal, shorten
from samplers.core.names import Names
from samplers.model.function import parameters_of


def takes_all(code: Callable[..., Any]) -> bool:
    """Whether it has `**columns`."""
    return any(each.kind is each.VAR_KEYWORD for each in parameters_of(code).values())


def column_names(
    code: Callable[..., Any], given: set[str], inputs: Names
) -> tuple[list[str], list[str]]:
    """The parameters that are not `given`: those that must be columns, and those that may be."""
    named = [
        each
        for each in parameters_of(code).values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    if inputs and not takes_all(code) and not any(each.name in inputs.places for each in named):
        named = named[1:]  # which is the array of all coordinates
    left = [each for each in named if each.name not in given]
    return [e.name for e in left if e.default is e.empty], [
        e.name for e in left if e.default is not e.empty
    ]


def columns_for(code: Callable[..., Any], data: Any) -> dict[str, Array]:
    """Those that `code` names, from a mapping or a data frame."""
    if data is None:
        return {}
    if not hasattr(data, "keys"):
        raise Refusal(f"data={shorten(data)} must map names to columns, as a data frame does.")
    named, is_greedy = parameters_of(code), takes_all(code)
    return {str(key): np.asarray(data[key]) for key in data.keys() if is_greedy or key in named}  # noqa: SIM118


def describe_data(columns: dict[str, Array]) -> str | None:
    """In words that differ if the data do."""
    if not columns:
        return None
    text = repr([(name, each.tolist()) for name, each in columns.items()])
    return f"the data {', '.join(columns)} (#{hashlib.sha256(text.encode()).hexdigest()[:6]})"


def rows_of(chain: Any, names: Names, columns: Sequence[str]) -> Array:
    """A row for each draw, from such rows or from draws by the name of each input or coordinate."""
    try:
        if hasattr(chain, "keys"):
            whole = {name: size or 1 for name, size in names.sizes}
            if not (whole and all(name in chain for name in whole)):
                whole = dict.fromkeys(columns, 1)
            chain = np.hstack([np.reshape(np.asarray(chain[k]), (-1, n)) for k, n in whole.items()])
        rows = np.asarray(chain, dtype=float)
        if len(columns) in (1, *rows.shape[-1:]):
            return rows.reshape(-1, len(columns))
    except (KeyError, TypeError, ValueError):
        pass
    raise Refusal(
        f"chain must have equally many draws of each of {shorten(', '.join(columns), 120)}. "
        "Give an array with those columns, or a data frame or dict with those names."
    )
