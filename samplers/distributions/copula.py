"""From the correlations that a user states to those of a Gaussian copula's scores (Nataf).

By Mehler's formula, two functions of normal scores with correlation `r` have the covariance
`sum(a_k b_k r^k)`, where `a` and `b` are their coefficients in Hermite's polynomials.
"""

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from samplers.core import settings
from samplers.core.arrays import Array
from samplers.core.errors import Refusal, nearest, shorten
from samplers.core.names import Names
from samplers.distributions.base import Univariate
from samplers.distributions.inputs import Input
from samplers.distributions.scores import NormalScores

_KINDS = {"values": "correlation", "ranks": "rank correlation", "scores": "score correlation"}
_GRID = np.linspace(-12, 12, 48_000)
_CHANCES = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_ACCURACY = 1e-6
_TERMS = 500  # a step function's coefficients fall slowly
_LOST_VARIANCE = 1e-5  # the share past the last score that is trusted, at which it has none
Pairs = dict[tuple[int, int], float]


def read_copula(
    given: Any, kind: Any, inputs: Sequence[Input], names: Names
) -> tuple[Array | None, str]:
    """A Cholesky factor of the correlation of all scores, and the correlations in words."""
    kind = settings.choice("target.correlation_of", kind or "values", _KINDS)
    is_empty = given is None or (settings.is_list(given) and not len(given))
    if is_empty or not (pairs := {at: r for at, r in _read(given, names).items() if r}):
        return None, ""
    owners = [(each, j) for each in inputs for j in range(each.width)]
    frees = np.cumsum([j < each.free for each, j in owners]) - 1
    matrix, solver = np.eye(frees[-1] + 1), _Solver(kind)
    for (i, j), wanted in pairs.items():
        pair = f"{names.columns[i]} and {names.columns[j]}"
        a, b = (_marginal(*owners[k], names.columns[k], kind) for k in (i, j))
        matrix[frees[i], frees[j]] = matrix[frees[j], frees[i]] = solver(a, b, wanted, pair)
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        last = next(
            k for k in range(len(matrix)) if np.linalg.eigvalsh(matrix[: k + 1, : k + 1])[0] < 1e-12
        )
        raise Refusal(
            "The entries of target.correlation contradict each other: no Gaussian copula has those "
            f"of {names.columns[frees.searchsorted(last)]} together with the ones before it. A pair "
            "that is not listed has correlation 0. Weaken them, or list the pairs that they imply."
        ) from None
    listed = ", ".join(
        f"{names.columns[i]}-{names.columns[j]} {r:.10g}" for (i, j), r in sorted(pairs.items())
    )
    if len(pairs) > 6:
        listed = f"in {len(pairs):,} pairs (#{hashlib.sha256(listed.encode()).hexdigest()[:6]})"
    return factor, f", with {_KINDS[kind]} {listed}"


def _read(given: Any, names: Names) -> Pairs:
    rows = [
        settings.items(f"target.correlation[{k}]", row)
        for k, row in enumerate(settings.items("target.correlation", given))
    ]
    if isinstance(rows[0][0], str) and rows[0][0][:1].isidentifier():
        return _from_pairs(rows, names)
    size = len(names.columns)
    if [len(row) for row in rows] != [size] * size:
        raise Refusal(
            f"target.correlation must list pairs, such as [[a, b, 0.5]], or be a matrix with a row "
            f"and a column for each of the {size} coordinates."
        )
    matrix = np.array(
        [settings.numbers(f"target.correlation[{k}]", row) for k, row in enumerate(rows)]
    )
    if (odd := np.abs(matrix - matrix.T + np.diag(np.diag(matrix) - 1)) > 1e-9).any():
        i, j = np.argwhere(odd)[0]
        raise Refusal(
            f"target.correlation[{i}][{j}] is {matrix[i, j]:g}, and a correlation matrix must be "
            "symmetric, with 1 on its diagonal."
        )
    return {(i, j): float(matrix[i, j]) for i, j in itertools.combinations(range(size), 2)}


def _from_pairs(rows: list[list[Any]], names: Names) -> Pairs:
    """A vector's name stands for each of its entries."""
    everything = list(range(len(names.columns)))
    known = {column: [k] for k, column in enumerate(names.columns)}
    known |= {name: everything[at] for name, at in names.places.items() if isinstance(at, slice)}
    found: Pairs = {}
    for k, row in enumerate(rows):
        where = f"target.correlation[{k}]"
        if len(row) != 3:
            raise Refusal(
                f"{where}={shorten(row)} must be two names and a number, as [a, 'P[0]', 0.5]."
            )
        for name in row[:2]:
            if str(name) not in known:
                raise Refusal(
                    f"{where} names {name}, which is not an input. {nearest(name, known)}"
                )
        value = settings.number(f"{where}[2]", row[2])
        pairs = {
            (min(p), max(p))
            for p in itertools.product(known[row[0]], known[row[1]])
            if p[0] != p[1]
        }
        if not pairs:
            raise Refusal(f"{where} pairs {row[0]} with itself. Name two inputs.")
        for i, j in pairs:
            if found.setdefault((i, j), value) != value:
                raise Refusal(
                    f"target.correlation gives {names.columns[i]} and {names.columns[j]} two values. "
                    "Keep one."
                )
    return found


def _marginal(owner: Input, index: int, name: str, kind: str) -> Univariate | None:
    if not owner.has_own_scores:
        raise Refusal(
            f"target.correlation names {name}, which is ordered or a share. Remove that entry."
        )
    if owner.marginals is None and kind != "scores":
        raise Refusal(
            f"target.correlation names {name}, whose parameters depend on other inputs, so its "
            f"{kind} have no fixed law. Put the dependence in its formulas, or set "
            "target.correlation_of=scores."
        )
    return owner.marginals[index] if owner.marginals else None


class _Solver:
    """The correlation of two scores that gives the wanted one of their `kind`."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.expansions: dict[int, tuple[Array, Array]] = {}
        self.solved: dict[tuple[int, int, float], float] = {}

    def __call__(
        self, a: Univariate | None, b: Univariate | None, wanted: float, pair: str
    ) -> float:
        if (key := (id(a), id(b), wanted)) not in self.solved:
            self.solved[key] = self._solve(a, b, wanted, pair)
        return self.solved[key]

    def _solve(self, a: Univariate | None, b: Univariate | None, wanted: float, pair: str) -> float:
        from scipy import optimize  # slow to import

        is_smooth = a and b and a.kinds + b.kinds == ("continuous",) * 2
        if not (a and b) or self.kind == "scores" or (self.kind == "ranks" and is_smooth):
            _require_within(wanted, -1, 1, pair)
            return wanted if self.kind == "scores" else 2 * np.sin(np.pi * wanted / 6)
        (x, of_x), (y, of_y) = self._expansion(a, pair), self._expansion(b, pair)
        _require_within(wanted, _CHANCES @ (x * y[::-1]), _CHANCES @ (x * y), pair)
        series = np.append(-wanted, of_x * of_y)
        if polynomial.polyval(-1, series) < 0 < polynomial.polyval(1, series):
            found = float(optimize.brentq(polynomial.polyval, -1, 1, (series,), xtol=1e-14))
            left_out = np.sqrt(np.abs((1 - of_x @ of_x) * (1 - of_y @ of_y)))
            if left_out * abs(found) ** _TERMS < _ACCURACY:
                return found
        return float(optimize.brentq(lambda r: _by_smoothing(x, y, r) - wanted, -1, 1, xtol=1e-9))

    def _expansion(self, marginal: Univariate, pair: str) -> tuple[Array, Array]:
        """Its standardized values on the grid, and their Hermite coefficients from the first on."""
        if id(marginal) not in self.expansions:
            scores = NormalScores(marginal)
            x = scores.place(_GRID)
            if self.kind == "ranks":  # ties share their middle rank
                tie = np.unique(x, return_inverse=True)[1]
                x = (np.cumsum(np.bincount(tie, _CHANCES)) - np.bincount(tie, _CHANCES) / 2)[tie]
            x = x - _CHANCES @ x
            parts = _CHANCES * x * x
            outer = (max(scores.limits[0], -12) + 1 > _GRID) | (
                min(scores.limits[1], 12) - 1 < _GRID
            )
            if not parts[outer].sum() < _LOST_VARIANCE * parts.sum():
                raise Refusal(
                    f"target.correlation of {pair}: {marginal} has no finite, positive variance, "
                    "and so no correlation of values. Set target.correlation_of=ranks."
                )
            x /= np.sqrt(parts.sum())
            before, now, found = _CHANCES, _CHANCES * _GRID, []
            for k in range(1, _TERMS):
                found.append(now @ x)
                before, now = now, (_GRID * now - np.sqrt(k) * before) / np.sqrt(k + 1)
            self.expansions[id(marginal)] = x, np.array(found)
        return self.expansions[id(marginal)]


def _by_smoothing(x: Array, y: Array, r: float) -> float:
    """`E x(Z) y(r Z + sqrt(1 - r^2) W)`, for two step functions so closely linked that the series is slow."""
    from scipy import signal  # slow to import

    offsets = np.arange(-len(_GRID) // 3, len(_GRID) // 3 + 1) * (_GRID[1] - _GRID[0])
    kernel = np.exp(-(offsets**2) / 2 / max(1 - r * r, 1e-12))
    smooth = signal.fftconvolve(y, kernel / kernel.sum(), mode="same")
    return float(_CHANCES @ (x * np.interp(r * _GRID, _GRID, smooth)))


def _require_within(wanted: float, low: float, high: float, pair: str) -> None:
    if not low + 1e-9 < wanted < high - 1e-9:
        raise Refusal(
            f"target.correlation of {pair} is {wanted:g}, and these two marginals allow only one "
            f"strictly between {low:.4g} and {high:.4g}. Choose one in that range."
        )
