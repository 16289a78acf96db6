"""A number that is written as arithmetic, such as `2*pi` or `1/3`. Nothing in it is run as code."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

from samplers.core.quiet import quietly

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf}
_LONGEST = 200  # characters
_OPERATIONS: dict[Any, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log1p", "gamma")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "atan")},
    "ln": math.log,
    "abs": abs,
    "floor": lambda x: float(math.floor(x)),
    "gammaln": math.lgamma,
    "phi": lambda x: math.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "Phi": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
}


def constant(text: str) -> float:
    """NaN if it is none."""
    plain = text.strip().replace("^", "**").replace("\u00d7", "*").replace("\u2212", "-")
    if len(plain) > _LONGEST or not all(char.isalnum() or char in "+-*/(). " for char in plain):
        return math.nan
    try:
        with quietly():  # Python's own hints on its syntax
            return _value(ast.parse(plain, mode="eval").body)
    except (SyntaxError, ValueError, ArithmeticError, KeyError):
        return math.nan


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(name):
            return CONSTANTS[name.lower()]
        case ast.UnaryOp(sign, operand):
            return _OPERATIONS[type(sign)](_value(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATIONS[type(sign)](_value(left), _value(right))
        case ast.Call(ast.Name(name), [argument], []):
            return _OPERATIONS[name](_value(argument))
    raise ValueError
