"""The one exception that users are meant to see, and the phrases that its messages share."""

import difflib
import re
from collections.abc import Iterable

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Refusal(ValueError):
    """A problem that cannot be run. The message gives the value, the rule and the way out."""


def nearest(word: object, known: Iterable[str]) -> str:
    """Say which of `known` was probably meant by `word`, or list them."""
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.6)
    guess = f"Did you mean {by_lower[close[0]]}? " if close else ""
    listing = f"The choices are: {', '.join(names)}." if 0 < len(names) <= 30 else ""
    return (guess + listing).strip()


def shorten(value: object, width: int = 80) -> str:
    """A value as one line that fits in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def inert(text: str) -> str:
    """With each control character written out, so that a terminal does not obey it."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
