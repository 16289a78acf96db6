"""Makes a JAX function of one vector into a function of many rows, in double precision.

JAX compiles anew for each shape, so rows are sent in chunks of one size. And it works in single precision
unless it is told otherwise, in each thread and at each call.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import checkify

from samplers.core.arrays import Array
from samplers.model.compiled import Rowwise

OfAVector = Callable[[Any], Any]

_CHUNK = 16  # rows. More would be wasted on the few points of an ascent


def in_double_precision() -> Any:
    return jax.enable_x64(True)


def rowwise(function: OfAVector, length: int) -> Rowwise:
    """Compiled now, for rows of this length."""
    with in_double_precision():
        compiled = jax.jit(jax.vmap(function)).lower(np.zeros((_CHUNK, length))).compile()

    def of_rows(rows: Array) -> Array:
        count = -(-len(rows) // _CHUNK)
        padded = np.zeros((count * _CHUNK, length))
        padded[: len(rows)] = rows
        with in_double_precision():
            chunks = [compiled(chunk) for chunk in np.split(padded, count)]
            return np.concatenate(list(map(np.asarray, chunks)))[: len(rows)]

    return of_rows


def gradient_of(function: OfAVector) -> OfAVector:
    """Of a function whose value is a vector of one number."""
    return jax.grad(lambda u: function(u)[0])


def check_indices(function: OfAVector, at: Array) -> None:
    """Raises `IndexError` if it takes an entry past the end of an array."""
    with in_double_precision():
        if "gather" not in str(jax.make_jaxpr(function)(at)):  # which spares the compiling
            return
        fault = jax.jit(checkify.checkify(function, checkify.index_checks))(at)[0]
    # JAX's own functions write past an end on purpose, since such a write is dropped.
    if (first := fault.get_exception()) and not first.prim.startswith("scatter"):
        raise IndexError(f"{str(first).strip().rstrip('.')}. Indices count from 0")


def can_trace(function: OfAVector, length: int) -> bool:
    """Whether JAX can follow it on a vector of this length. What stops it may be any error at all."""
    try:
        with in_double_precision():
            jax.eval_shape(function, np.zeros(length))
    except Exception:
        return False
    return True
