import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplers import Refusal
from samplers.model.formula import Formula
from samplers.model.formula.scope import Scope

X = np.array([-2.5, -1.0, -0.3, 0.0, 0.4, 1.0, 3.0])


def formula(text, dim=1, **params):
    return Formula(
        "target.pdf", text, Scope(["x"] if dim == 1 else [f"x{j}" for j in range(dim)]), params
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x^2", 2.0 ** -(X**2)),
        ("2^3^2 - x/2/4", 512 - X / 8),
        ("x^3 + x**4", X**3 + X**4),
        ("-1 < x <= 1 and not x == 0", (np.abs(X - 0.1) < 1) & (X != 0)),
        ("sqrt(x) * (x > 0)", np.sqrt(np.maximum(X, 0))),
        ("x < 0 or log(x) > 0", (X < 0) | (X > 1)),
        (
            "where(x > 0, log(x), 7) + max(x, 0, -x)",
            np.where(X > 0, np.log(np.abs(X) + (X == 0)), 7) + np.abs(X),
        ),
        ("exp(−x²/2) × 2·π", np.exp(-(X**2) / 2) * 2 * np.pi),
        ("np.exp(-0.5 * X**2) * ln(e)", np.exp(-(X**2) / 2)),
        ("(x ≥ 0) & (x ≤ 1)", (X >= 0) & (X <= 1)),
        ("(1 + x²)⁻¹", 1 / (1 + X**2)),
        ("x^400 * exp(-x^2) * 10^400 / 10^400", np.exp(400 * np.log(np.abs(X) + 1e-320) - X**2)),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(formula(text)(X), expected.astype(float), rtol=1e-11, atol=1e-150)


def test_sums_run_over_coordinates():
    rows = np.arange(6.0).reshape(2, 3)
    assert formula("sum(x^2) + prod(x - x0 + a) + sum(1)", 3, a=1)(rows).tolist() == [14, 59]


def test_a_density_outlives_its_underflow():
    logs = formula("exp(-x^2/2) + 3*exp(-(x - 100)^2/2) * Phi(x)").signed_log(
        np.array([-40.0, 140.0])
    )[1]
    np.testing.assert_allclose(logs, [-800, np.log(3) - 800])


def test_a_condition_on_a_nan_is_a_nan():
    assert np.isnan(formula("sqrt(x) > 1")(np.array([-1.0]))).all()


def test_a_condition_gives_a_margin():
    margin = formula("x0 > 3 or (x1 < 1 and not x0 > -5)", 2).margin(np.array([[1.0, 0], [-7, 4]]))
    assert margin.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("exp(-0.5x^2)", r"\n {10}\^\n.*0.5\*x"),
        ("x(x + 1)", r"\* is missing"),
        ("exp(-x", "never closed"),
        ("sigma * x", "sigma.*params"),
        ("epx(x)", "Did you mean exp"),
        ("|x|", "abs"),
        ("0,5 * x", "point"),
        ("x1", "dim"),
        ("__import__('os')", "not a known function"),
        ("9^9^9^9 * x", "overflows"),
        ("(" * 100 + "x" + ")" * 100, "too deep"),
        ("x+" * 20_000 + "x", "limit"),
    ],
    ids=range(12),
)
def test_errors_point_at_the_place_and_the_repair(text, words):
    with pytest.raises(Refusal, match=words):
        formula(text)


PIECES = [*"x+-*/^()<>=,.1 0²e", "exp", "sum", "min", "where", " and ", "not ", "inf", "1e308"]


@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=20).map("".join))
def test_any_text_parses_or_is_refused(text):
    with contextlib.suppress(Refusal):
        parsed = formula(text)
        assert parsed(X).shape == parsed.signed_log(X)[1].shape == X.shape
        assert parsed.landmarks().shape[1] == 1


def _grow(parts):
    unary = st.sampled_from(
        ["exp(sin({}))", "abs({})", "-({})", "Phi({})", "({})^2", "({})^3", "sqrt(abs({}))"]
    )
    binary = st.sampled_from(
        [
            "({}) + ({})",
            "({}) - ({})",
            "({}) * ({})",
            "max({}, {})",
            "min({}, {})",
            "({}) / (1 + abs({}))",
        ]
    )
    return st.builds(str.format, unary, parts) | st.builds(str.format, binary, parts, parts)


@given(st.recursive(st.sampled_from(["x", "2", "0.5", "(x > 0)", "exp(-x)"]), _grow, max_leaves=6))
def test_log_space_agrees_with_plain_arithmetic(text):
    sign, size = formula(text).signed_log(X)
    np.testing.assert_allclose(sign * np.exp(size), formula(text)(X), rtol=1e-7, atol=1e-6)
