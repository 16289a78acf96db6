"""The one exception that users are meant to see, and the phrases that its messages share."""

import difflib
import re
from collections.abc import Iterable

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Refusal(ValueError):
    """A problem that cannot be run.

    Parameters
    ----------
    message : str
        The value that is at fault, the rule that it breaks, and the way out.
    """


class Unsuited(Refusal):
    """The problem is sound, but this method cannot serve it. Another may."""

    @property
    def cause(self) -> str:
        """The message's first clause, without its advice."""
        first = re.split(r"\. |\.$|: ", str(self))[0]
        return first[:1].lower() + first[1:]


def nearest(word: object, known: Iterable[str], strict: bool = False) -> str:
    """Say which of `known` was probably meant by `word`, and list them.

    A guess is a slip of the fingers, or a longer or shorter form. Among names that differ in meaning by
    a letter, as functions do, be `strict`.
    """
    names, typed = sorted(known), str(word).lower()
    close = [name for name in names if _is_slip(typed, name.lower(), strict)]
    if not (close or strict):
        close = [name for name in names if _is_same_stem(typed, name.lower())]
    guess = f"Did you mean {' or '.join(close)}? " if 0 < len(close) <= 2 else ""
    listing = f"The choices are: {', '.join(names)}." if 0 < len(names) <= 30 else ""
    return (guess + listing).strip()


def _is_slip(typed: str, name: str, strict: bool) -> bool:
    if typed == name or (sorted(typed) == sorted(name) and sum(map(str.__ne__, typed, name)) == 2):
        return True
    if re.sub(r"\D", "", typed) != re.sub(r"\D", "", name) or typed[:1] != name[:1]:
        return False
    edits = difflib.SequenceMatcher(None, typed, name).get_opcodes()
    count = sum(max(i2 - i1, j2 - j1) for kind, i1, i2, j1, j2 in edits if kind != "equal")
    if strict or len(name) <= 3:  # only a doubled letter, or in a longer name a missing one
        return re.sub(r"(.)\1", r"\1", typed) == name or (
            count == 1 and 2 < len(typed) < len(name) and typed[-1] == name[-1]
        )
    return count <= (1 if len(name) < 8 else 2) and (len(name) > 4 or len(typed) != len(name))


def _is_same_stem(typed: str, name: str) -> bool:
    short, long = sorted((typed, name), key=len)
    return len(short) >= 4 and long.startswith(short)


def shorten(value: object, width: int = 80) -> str:
    """A value as one line that fits in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= width else text[: width - 3] + "..."


def inert(text: str) -> str:
    """With each control character written out, so that a terminal does not obey it."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
