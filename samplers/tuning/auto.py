"""`proposal=auto`, and `auto` for a setting: proposals that a run has yet to find.

`samplers.strategy` chooses the recipe that finds them.
"""

import inspect
from collections.abc import Callable
from typing import Any

from samplers.core.arrays import Array
from samplers.distributions.base import Density
from samplers.distributions.proposal import Proposal
from samplers.methods.problem import Tuner
from samplers.tuning.pilot import read_pilot
from samplers.tuning.settings import AutoSettings, auto_paths


class Auto(Tuner):
    """A whole proposal, fitted to pilot draws and then frozen.

    Parameters
    ----------
    target : Density
        The density that the proposal stands in for.
    pilot : int, optional
        The most evaluations that the fit may make. By default the run chooses.
    chain : ndarray of shape (m, dim), optional
        Draws from the target that were made elsewhere, to start the fit from.
    """

    def __init__(self, target: Density, pilot: Any = None, chain: Array | None = None) -> None:
        self.pilot, self.chain = read_pilot(pilot), chain


def declare(build: Callable[..., Any], target: Density, **given: Any) -> Proposal | Tuner:
    """The proposal that `build` makes of these settings, or a tuner if any of them is `auto`."""
    has_auto = not inspect.isclass(build) and any(auto_paths(given))
    return AutoSettings(build, given) if has_auto else build(target, **given)
