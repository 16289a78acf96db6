"""How the audit of an event divides its calls."""

from dataclasses import dataclass

from samplers.reliability.curved import MOST_TESTS
from samplers.reliability.design_point import cost_of_a_step

FOR_ROUNDS = 2000  # calls, with which rounds of draws can map the event
FOR_DRAWS = 150  # with which one round can weigh its modes
FOR_A_NEW_MODE = 50  # with which one round can weigh a new mode beside those that the fit knows
_LEAST_POINTS, _MOST_POINTS = 44, 2000  # the least leave a miss chance under 1%


def least_for_an_event(dim: int) -> int:
    """The exploration points, and a few steps from those that hit."""
    steps = 3 if dim <= 30 else 2 if dim <= 200 else 1
    return _LEAST_POINTS + 2 + steps * (cost_of_a_step(dim) + 1)


@dataclass(frozen=True)
class Allotment:
    """Exploration points come first, then searches from them, and last the draws that weigh the modes."""

    points: int
    tests: int  # kept from the searches, to tell separate modes from one curved boundary
    weighing: int = 0  # kept from the searches too, for the draws
    more_if_flat: int = 0  # further points, if the first need no search and show a flat margin
    more_if_curved: int = 0  # and if they show a curved one, for which a search may yet be needed

    @classmethod
    def of(cls, calls: int, dim: int, needs_draws: bool) -> "Allotment":
        """`needs_draws` says that the modes must be weighed even if none is new."""
        spare, step = calls - least_for_an_event(dim), cost_of_a_step(dim)
        points = min(_LEAST_POINTS + max(spare - FOR_A_NEW_MODE, 0) // 2, _MOST_POINTS, calls - 2)
        rest = calls - points - 2  # one is for the origin, and one tests for noise
        tests = min(max(rest - 2 * step, 0), MOST_TESTS)
        if spare >= FOR_ROUNDS:
            return cls(points, tests, weighing=rest // 2)
        draws = FOR_DRAWS if rest > (1 if needs_draws else 2) * FOR_DRAWS else 0
        return cls(
            points,
            tests,
            weighing=draws * needs_draws,
            more_if_flat=rest - draws,
            more_if_curved=rest - max(2 * step, draws) - FOR_A_NEW_MODE,
        )
