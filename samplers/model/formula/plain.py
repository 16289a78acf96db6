"""Evaluates a formula as it is written.

`rows` has shape `(m, dim)`. A value is a number or has shape `(m, 1)`, or `(m, width)` inside a
reduction. A condition is 0 or 1, or NaN when it compares a NaN.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from samplers.core.arrays import Array
from samplers.model.formula.tree import REDUCTIONS, Column, Node, Number, Operation, is_condition

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "floor": np.floor,
    "atan": np.arctan,
    "phi": lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "Phi": special.ndtr,
    "log_Phi": special.log_ndtr,
    "gamma": special.gamma,
    "gammaln": special.gammaln,
    "digamma": special.digamma,
}
_COMPARE: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
}
_FOLDS: dict[str, Callable[..., Any]] = {"+": np.add, "min": np.minimum, "max": np.maximum}

ARITIES: dict[str, tuple[int, float]] = {
    **dict.fromkeys([*_ELEMENTWISE, "sum", "prod", "mean", "cumsum", "all", "any"], (1, 1)),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "where": (3, 3),
}


def evaluate(node: Node, rows: Array) -> Any:
    match node:
        case Number(value):
            return np.float64(value)
        case Column(index):
            span = index if isinstance(index, range) else range(index, index + 1)
            return rows[:, span.start : span.stop]
        case Operation("*", factors):
            return _product(factors, rows)
        case Operation("^", (base, Number(power))) if power in (2, 3, 4):
            value = evaluate(base, rows)
            square = value * value  # many times as quick as pow
            return square if power == 2 else square * (value if power == 3 else square)
        case Operation("vector", entries):
            return np.array([[evaluate(each, rows) for each in entries]])
        case Operation("cumsum", (term,)):
            return np.cumsum(spread(evaluate(term, rows), rows, node.width), axis=1)
        case Operation("all" | "any" as name, (term,)):
            truths, settled = spread(evaluate(term, rows), rows, node.width), float(name == "any")
            is_settled = (truths == settled).any(axis=1, keepdims=True)
            return np.where(is_settled, settled, truths.min(axis=1, keepdims=True))
        case Operation(name, (term,)) if name in REDUCTIONS:
            return getattr(np, name.removesuffix("_of"))(
                spread(evaluate(term, rows), rows, node.width), axis=1, keepdims=True
            )
        case Operation(name, args) if name in _FOLDS:
            return functools.reduce(_FOLDS[name], (evaluate(arg, rows) for arg in args))
    return _apply(node.name, [evaluate(arg, rows) for arg in node.args])


def spread(value: Any, rows: Array, width: int) -> Array:
    """A value with one column for each term of a reduction."""
    return np.broadcast_to(value, (len(rows), width))


def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _apply(name: str, values: list[Any]) -> Any:
    match name, values:
        case "neg", [value]:
            return -value
        case "over", [value]:
            return 1 / value
        case "^", [base, power]:
            return np.power(base, power)
        case "where", [condition, if_true, if_false]:
            return choose(condition, if_true, if_false)
        case "not", [condition]:
            return choose(condition, 0.0, 1.0)
        case (("and" | "or"), _):
            # One part that settles the answer guards the others, even where they are NaN.
            settled = float(name == "or")
            is_settled = functools.reduce(np.logical_or, (value == settled for value in values))
            return np.where(is_settled, settled, functools.reduce(np.minimum, values))
        case _, [left, right]:
            truth = _COMPARE[name](left, right).astype(float)
            if np.isnan(np.min(left, initial=0)) or np.isnan(np.min(right, initial=0)):
                return np.where(np.isnan(left) | np.isnan(right), np.nan, truth)
            return truth
    return _ELEMENTWISE[name](*values)


def _product(factors: tuple[Node, ...], rows: Array) -> Any:
    """Multiply from the left. A false condition makes the product 0, whatever the rest is."""
    product: Any = None
    guards = []
    for factor in factors:
        if product is not None and isinstance(factor, Operation) and factor.name == "over":
            product = product / evaluate(factor.args[0], rows)
            continue
        value = evaluate(factor, rows)
        product = value if product is None else product * value
        if is_condition(factor):
            guards.append(value)
    for guard in guards:
        product = np.where(guard == 0, 0.0, product)
    return product
