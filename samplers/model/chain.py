"""Finds a target's coordinates among MCMC draws, however the sampler has named them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal, shorten

# `theta[0]`, `m[1, 2]` and `theta[Choate]`; or Stan's `m.1.2` and R's `theta.1.`
_ENTRY = re.compile(r"(.+?)(?:\[(.+)\]|((?:\.+\d+)+)\.?)")
# As `to_dataframe` titles a column: `('posterior', 'theta[0]', 'Choate')`, with or without the group.
_OF_ARVIZ = re.compile(r"\((?:'posterior', )?'([^']+)'(?:, .*)?\)")


def rows_of(chain: Any, columns: Sequence[str]) -> Array:
    """A row of these columns for each draw, from such rows or from draws by name."""
    if hasattr(chain, "get_samples"):  # NumPyro's sampler
        chain = chain.get_samples()
    elif hasattr(chain, "groups") and hasattr(chain, "posterior"):
        chain = chain.posterior
    try:
        if hasattr(chain, "keys"):
            chain = _by_name(chain, columns)
        rows = np.asarray(chain, dtype=float)
        if len(columns) in (1, *rows.shape[-1:]):
            return rows.reshape(-1, len(columns))
    except (KeyError, TypeError, ValueError):
        pass
    raise Refusal(
        f"chain must have equally many draws of each of {shorten(', '.join(columns), 120)}. Give ArviZ's "
        "object, an array with those columns, or a data frame or dict with those names."
    )


def matched(titles: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """The title of each column that has one.

    An array's entries go row by row, counted from 0 or from 1. Labeled ones keep their order.
    """
    known = _entries(titles)
    known = {name.lower(): own for name, own in known.items()} | known
    found: dict[str, str] = {}
    for name, wanted in _entries(columns).items():
        own = known.get(name) or known.get(name.lower()) or []
        # Coordinates with no names, x0, x1, ..., may have been saved as one vector.
        if not own and re.fullmatch(r"x\d+", name):
            own = known.get("x", [])[int(name[1:]) :]
        elif len(own) > 1 and wanted == [name]:
            continue
        found |= {c: t for c, t in zip(wanted, own, strict=False) if t not in found.values()}
    return {column: found[column] for column in columns if column in found}


def _entries(titles: Iterable[str]) -> dict[str, list[str]]:
    """The titles of each variable, in order. Those of a vector end before the first that is missing."""
    indexed = defaultdict[str, dict[tuple[str, ...], str]](dict)
    for title in titles:
        plain = wrapped[1] if (wrapped := _OF_ARVIZ.fullmatch(title)) else title
        entry = _ENTRY.fullmatch(plain)
        index = (entry[2].split(",") if entry[2] else re.findall(r"\d+", entry[3])) if entry else ()
        indexed[entry[1] if entry else plain][tuple(map(str.strip, index))] = title
    return {name: _in_order(own) for name, own in indexed.items()}


def _in_order(titles: dict[tuple[str, ...], str]) -> list[str]:
    if not all(part.isdecimal() for index in titles for part in index):
        return list(titles.values())
    ranked = sorted((tuple(map(int, index)), title) for index, title in titles.items())
    first = ranked[0][0]
    if first in ((0,), (1,)):
        return [title for k, (index, title) in enumerate(ranked) if index == (first[0] + k,)]
    return [title for _, title in ranked]


def _by_name(chain: Any, columns: Sequence[str]) -> Array:
    keys, wanted = {str(key): key for key in chain.keys()}, _entries(columns)  # noqa: SIM118
    if all(name in keys for name in wanted):
        return np.hstack(
            [_draws(chain[name]).reshape(-1, len(own)) for name, own in wanted.items()]
        )
    titles = matched(keys, columns)
    return np.column_stack([_draws(chain[keys[titles[each]]]).ravel() for each in columns])


def _draws(variable: Any) -> Array:
    """With the draws along the first axes. ArviZ's `extract` puts them last."""
    first = [each for each in ("chain", "draw", "sample") if each in getattr(variable, "dims", ())]
    return np.asarray(variable.transpose(*first, ...) if first else variable, dtype=float)
