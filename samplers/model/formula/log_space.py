"""Evaluates a formula as a sign and the log of its size, so that `exp(-x^2/2)` works at 40."""

import functools
from typing import Any

import numpy as np
from scipy import special

from samplers.core.arrays import Array
from samplers.model.formula.plain import choose, evaluate, spread
from samplers.model.formula.tree import Node, Number, Operation, is_condition

Signed = tuple[Any, Any]  # the sign, as +1 or -1, and the log of the absolute value

# A sum that is negative by less than this share of its largest term is zero, up to rounding.
_ROUNDING = 1e-13


def evaluate_log(node: Node, rows: Array) -> Signed:
    match node:
        case Operation("exp", (power,)):
            return 1.0, evaluate(power, rows)
        case Operation("Phi", (value,)):
            return 1.0, special.log_ndtr(evaluate(value, rows))
        case Operation("phi", (value,)):
            return 1.0, -(evaluate(value, rows) ** 2 + np.log(2 * np.pi)) / 2
        case Operation("gamma", (value,)):
            return special.gammasgn(at := evaluate(value, rows)), special.gammaln(at)
        case Operation("neg", (value,)):
            sign, size = evaluate_log(value, rows)
            return -sign, size
        case Operation("abs", (value,)):
            return 1.0, evaluate_log(value, rows)[1]
        case Operation("over", (value,)):
            sign, size = evaluate_log(value, rows)
            return sign, -size
        case Operation("sqrt", (base,)):
            return _power(evaluate_log(base, rows), 0.5)
        case Operation("^", (base, power)):
            return _power(evaluate_log(base, rows), evaluate(power, rows))
        case Operation("*", factors):
            return _product(factors, rows)
        case Operation("prod", (factor,)):
            sign, size = (spread(part, rows, node.width) for part in evaluate_log(factor, rows))
            return sign.prod(axis=1, keepdims=True), size.sum(axis=1, keepdims=True)
        case Operation("where", (condition, if_true, if_false)):
            truth = evaluate(condition, rows)
            yes, no = evaluate_log(if_true, rows), evaluate_log(if_false, rows)
            return np.where(truth != 0, yes[0], no[0]), choose(truth, yes[1], no[1])
        case Operation("+" | "sum" | "min" | "max"):
            return _combine(node, rows)
    return _signed(evaluate(node, rows))


def _signed(value: Any) -> Signed:
    return np.where(value < 0, -1.0, 1.0), np.log(np.abs(value))


def _power(base: Signed, power: Any) -> Signed:
    sign, size = base
    scaled = power * size
    if np.any(power == 0):
        scaled = np.where(power == 0, 0.0, scaled)
    if np.all(sign > 0):
        return 1.0, scaled
    negative = (sign < 0) & (size > -np.inf)
    undefined = negative & (power != np.floor(power))
    return np.where(negative & (power % 2 == 1), -1.0, 1.0), np.where(undefined, np.nan, scaled)


def _product(factors: tuple[Node, ...], rows: Array) -> Signed:
    sign, size, guarded = 1.0, np.float64(0.0), np.False_
    for factor in factors:
        its_sign, its_size = evaluate_log(factor, rows)
        sign, size = sign * its_sign, size + its_size
        if is_condition(factor):
            guarded = guarded | (its_size == -np.inf)
    return sign, np.where(guarded, -np.inf, size) if guarded.any() else size


def _combine(node: Operation, rows: Array) -> Signed:
    """A sum, minimum or maximum. Logs would round `x - 1000`, so they are used only at need."""
    if not _is_exponential(node):
        value = evaluate(node, rows)
        if np.isfinite(value).all() and np.min(value, initial=0) >= 0:
            return 1.0, np.log(value)
        sign, size = _signed(value)
        log_sign, log_size = _combine_logs(node, rows)
        use_logs = ~np.isfinite(value) | (log_size == -np.inf)
        return np.where(use_logs, log_sign, sign), np.where(use_logs, log_size, size)
    return _combine_logs(node, rows)


def _combine_logs(node: Operation, rows: Array) -> Signed:
    parts = (evaluate_log(arg, rows) for arg in node.args)
    if node.name == "sum":
        signs, sizes = (spread(part, rows, node.width) for part in next(parts))
        parts = ((signs[:, [j]], sizes[:, [j]]) for j in range(node.width))
    if node.name in ("min", "max"):
        return functools.reduce(functools.partial(_extreme, node.name == "max"), parts)
    return functools.reduce(_add, parts)


def _add(a: Signed, b: Signed) -> Signed:
    if np.all(a[0] == b[0]):
        return a[0], np.logaddexp(a[1], b[1])
    top, gap = np.maximum(a[1], b[1]), -np.abs(a[1] - b[1])
    sign: Any = np.where(a[1] >= b[1], a[0], b[0])
    cancelled = (top == -np.inf) | ((sign < 0) & (gap > -_ROUNDING))
    difference = np.where(cancelled, -np.inf, top + np.log(-np.expm1(gap)))
    return sign, np.where(a[0] == b[0], np.logaddexp(a[1], b[1]), difference)


def _extreme(largest: bool, a: Signed, b: Signed) -> Signed:
    a_is_larger = np.where(a[0] == b[0], a[0] * a[1] >= b[0] * b[1], a[0] > b[0])
    take_a = a_is_larger == largest
    size = np.where(np.isnan(a[1]) | np.isnan(b[1]), np.nan, np.where(take_a, a[1], b[1]))
    return np.where(take_a, a[0], b[0]), size


def _is_exponential(node: Node) -> bool:
    """Whether the value may underflow or overflow at points of ordinary size."""
    match node:
        case Operation("exp" | "phi" | "Phi" | "gamma" | "prod"):
            return True
        case Operation("^", (base, Number(power))):
            return abs(power) > 10 or _is_exponential(base)
        case Operation(name, args):
            return name == "^" or (not is_condition(node) and any(map(_is_exponential, args)))
    return False
