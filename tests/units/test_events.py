"""A condition has one limit state for each comparison, and together they say where it holds."""

import numpy as np
import pytest

from samplers import targets
from samplers.estimands.mean import Probability

TARGET = targets.scipy("norm", dim=3)
X = np.random.default_rng(0).standard_normal((500, 3))


@pytest.mark.parametrize(
    ("condition", "comparisons", "branches"),
    [
        ("x0 > 1", 1, 1),
        ("x0 > 1 or 1e6*x1 <= -1e6", 2, 2),
        ("x0 > 0 and x1 > 0", 2, 1),
        ("not (x0 < 1 and (x1 < 1 or x2 < 0))", 3, 2),
        ("any(x > 1) or all(x < 0)", 6, 4),
        ("floor(x0) == 1 or x1 > 1", 2, 2),
        ("(x0 > 1 or x1 > 1) and (x2 > 0 or x2 < -1)", 4, 4),
        ("-1 < x0 < 0.5", 2, 1),
        ("max(x0 - 1, 1e3*(x1 - 1)) > 0", 2, 2),
        ("1 - 2*min(x) < 3", 3, 1),
        ("min(x0, x1)/-2 >= 0.3", 2, 2),
        ("max(abs(x)) > 1.6", 6, 6),
        ("not (abs(x0 - x1) <= x2)", 2, 2),
        ("max(x0, x1) > min(x2, 1)", 4, 4),
        ("any(max(x, -2*x) > 1)", 6, 6),
        ("abs(x0) + abs(x1) + abs(x2) > 3", 1, 1),
        ("x0*max(x1, x2) > 1", 1, 1),
    ],
)
def test_the_system_agrees_with_the_condition(condition, comparisons, branches):
    event = Probability(TARGET, of=condition).quantity
    limit_states, system = event.limit_states(X), event.system
    assert limit_states.shape == (len(X), comparisons) and len(system.branches()) == branches
    assert np.array_equal(system.margin(limit_states) <= 0, event(X) == 1)
    by_branches = np.min([each.margin(limit_states) for each in system.branches()], axis=0)
    assert np.array_equal(by_branches, system.margin(limit_states))


@pytest.mark.parametrize(
    ("condition", "names"),
    [
        ("x0 > x2 or any(x < -3)", ["x0, x2", "x0", "x1", "x2"]),
        ("max(sum(x), abs(x1)) > 3", ["x0, x1, x2", "x1", "x1"]),
    ],
)
def test_a_limit_state_is_named_by_what_it_compares(condition, names):
    assert Probability(TARGET, of=condition).quantity.limit_state_names() == names
