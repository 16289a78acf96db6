"""The names that a user gives to a target's coordinates, or to a model's outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from samplers.core import settings
from samplers.core.errors import Refusal, shorten

_RESERVED = ("log_weight", "and", "or", "not")
_MOST_SHOWN = 16  # coordinates in a message

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Names:
    """Each name with its size, in order. A size of None is a number, and any other a vector."""

    sizes: tuple[tuple[str, int | None], ...] = ()
    plain: str | None = None  # the one that a function gets if it names none; by default, all
    whole: frozenset[str] = frozenset()  # those whose values are integers
    arrays: tuple[tuple[str, Shape], ...] = ()  # those with several axes, laid out row by row

    @classmethod
    def of_shapes(cls, shapes: Mapping[str, Shape]) -> "Names":
        sizes = tuple((name, math.prod(shape) if shape else None) for name, shape in shapes.items())
        return cls(sizes, arrays=tuple(each for each in shapes.items() if len(each[1]) > 1))

    @classmethod
    def read(cls, setting: str, given: Any) -> "Names":
        """From a list of names, one for each coordinate."""
        names = [given] if isinstance(given, str) else settings.items(setting, given)
        for name in names:
            check_name(setting, name)
            if names.count(name) > 1:
                raise Refusal(f"{setting} holds {name} twice. Give each coordinate its own name.")
        return cls(tuple((name, None) for name in names))

    @cached_property
    def places(self) -> dict[str, int | slice]:
        """Where each name's numbers lie in a row."""
        found: dict[str, int | slice] = {}
        start = 0
        for name, size in self.sizes:
            found[name] = start if size is None else slice(start, start + size)
            start += size or 1
        return found

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """Of those with several axes."""
        return dict(self.arrays)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """`a`, `P[0]`, `P[1]`, `L[0,0]`, `L[0,1]`, ..."""
        return tuple(
            f"{name}[{','.join(map(str, index))}]" if index else name
            for name, size in self.sizes
            for index in np.ndindex(self.shapes.get(name, () if size is None else (size,)))
        )

    def show(self, point: Any, digits: int = 4) -> str:
        """`a = 1, P = (2, 3)`."""
        numbers = [f"{value + 0.0:.{digits}g}" for value in np.ravel(point)]
        parts = []
        for name, place in list(self.places.items())[:_MOST_SHOWN]:
            if isinstance(place, int):
                parts.append(f"{name} = {numbers[place]}")
            else:
                rest = ", ..." * (len(numbers[place]) > 6)
                parts.append(f"{name} = ({', '.join(numbers[place][:6])}{rest})")
        return ", ".join(parts + ["..."] * (len(self.sizes) > _MOST_SHOWN))

    def __bool__(self) -> bool:
        return bool(self.sizes)


def check_name(setting: str, name: Any) -> None:
    if not (isinstance(name, str) and name.isidentifier()):
        raise Refusal(
            f"{setting}: {shorten(repr(name))} cannot be a name, since formulas and functions use "
            "it. Write it with letters, digits and _, starting with a letter."
        )
    if name in _RESERVED:
        raise Refusal(f"{setting}: the name {name} is reserved. Choose another.")
