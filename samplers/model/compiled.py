"""A function that a library must compile, which takes far longer than any call of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from samplers.core.arrays import Array

Rowwise = Callable[[Array], Array]  # a row of numbers for each row


class Compiled:
    """It is compiled when it is first needed, and again in each process that it is sent to.

    `width` is that of its answer for no rows, which needs no compiling.
    """

    def __init__(self, name: str, compile_it: Callable[[], Rowwise], width: int = 1) -> None:
        self.__name__, self.compile_it, self.width = name, compile_it, width
        self._function: Rowwise | None = None

    def compile(self) -> bool:
        """Says whether that was still to be done."""
        if self._function:
            return False
        self._function = self.compile_it()
        return True

    def __call__(self, rows: Array) -> Array:
        if not len(rows):
            return np.empty((0, self.width))
        self.compile()
        assert self._function is not None
        return self._function(rows.reshape(len(rows), -1))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}
