"""A user's own Python code, called with care."""

import contextlib
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from samplers.basics.arrays import Array
from samplers.basics.errors import Refusal, shorten


def name_of(code: Any) -> str:
    """`file.py:name` for a function, a class or an instance."""
    named = code if hasattr(code, "__name__") else type(code)
    compiled = getattr(named, "__code__", None)
    return f"{Path(compiled.co_filename).name}:{named.__name__}" if compiled else named.__name__


@contextlib.contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Turn whatever the user's code raises into a refusal that says where it did."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if _is_users(frame.filename)]
        place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        scalar = isinstance(error, TypeError | ValueError) and "array" in str(error)
        advice = " It is given a whole array of points at once." if scalar else ""
        raise Refusal(
            f"{label} raised {type(error).__name__}: {shorten(error, 300)}{place}.{advice}"
        ) from error


def _is_users(filename: str) -> bool:
    root = Path(__file__).parents[1]
    others = (root / "samplers", root / "pipeline", Path(sysconfig.get_path("stdlib")))
    is_installed = "site-packages" in filename or filename.startswith("<frozen")
    return not (is_installed or any(map(Path(filename).is_relative_to, others)))


def one_each(label: str, returned: Any, count: int) -> Array:
    """What the user's code returned, if it is one real number or boolean for each point."""
    if returned is None:
        raise Refusal(f"{label} returned nothing. End it with a return statement.")
    with blamed_on(label):
        values = np.asarray(returned)
    if values.shape not in ((count,), (count, 1)):
        raise Refusal(
            f"{label} returned shape {values.shape} for {count} points, and must return shape "
            f"({count},): one number for each point. Sum over coordinates with axis=1."
        )
    if values.dtype.kind not in "biuf":
        raise Refusal(f"{label} returned values of type {values.dtype}, not real numbers.")
    return values.reshape(count)


class Function:
    """A Python function of points. It may be slow, and is not taken to be thread-safe."""

    costly = has_steps = True  # for all that we know
    is_constant = False

    def __init__(self, setting: str, function: Callable[..., Any], params: dict[str, Any]) -> None:
        if not callable(function):
            raise Refusal(f"{setting}={shorten(function)} is not a function.")
        self.function, self.params = function, params
        self.label = f"{setting}={name_of(function)}"

    def __call__(self, points: Array) -> Array:
        """One float for each point."""
        return self.raw(points).astype(float)

    def signed_log(self, points: Array) -> tuple[Array, Array]:
        values = self(points)
        return np.sign(values), np.log(np.abs(values))

    def landmarks(self) -> Array:
        return np.empty(0)

    def raw(self, points: Array) -> Array:
        """The values in the type that the function gave them."""
        if not len(points):
            return np.empty(0)
        with blamed_on(self.label):
            returned = self.function(points.copy(), **self.params)  # it may write to its argument
        return one_each(self.label, returned, len(points))

    def __str__(self) -> str:
        given = ", ".join(f"{name} = {value}" for name, value in self.params.items())
        return name_of(self.function) + (f" with {given}" if given else "")
