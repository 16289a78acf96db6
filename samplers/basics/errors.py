"""The one exception that users are meant to see, and the phrases that its messages share."""

import difflib
from collections.abc import Iterable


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
