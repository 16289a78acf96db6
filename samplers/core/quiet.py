"""Silences warnings in one thread. `warnings.catch_warnings` changes them for all, and not safely."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_IS_QUIET = ContextVar("is_quiet", default=False)


class _WhileQuiet(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _IS_QUIET.get()


class _AnyWhileQuiet(Warning, metaclass=_WhileQuiet):
    """As a filter's category it matches every warning within `quietly`, and none elsewhere."""


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    if not any(each[2] is _AnyWhileQuiet for each in warnings.filters[:1]):
        warnings.simplefilter("ignore", _AnyWhileQuiet)
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)
