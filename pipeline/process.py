"""What the command may do in a process of its own, and not in a user's program."""

import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator

_is_ours = False


def claim_process() -> None:

    global _is_ours
    _is_ours = True
    atexit.register(gc.freeze)


def is_ours() -> bool:
    return _is_ours


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector off the libraries' objects, which are many and never die.

    Walking them again and again would take a fifth of a small run.
    """
    if not (_is_ours and gc.isenabled()):
        yield
        return
    modules = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
        gc.enable()
