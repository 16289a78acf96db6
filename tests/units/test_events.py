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
    ],
)
def test_the_system_agrees_with_the_condition(condition, comparisons, branches):
    event = Probability(TARGET, of=condition).quantity
    limit_states, system = event.limit_states(X), event.system
    assert limit_states.shape == (len(X), comparisons) and len(system.branches()) == branches
    assert np.array_equal(system.margin(limit_states) <= 0, event(X) == 1)
    by_branches = np.min([each.margin(limit_states) for each in system.branches()], axis=0)
    assert np.array_equal(by_branches, system.margin(limit_states))
