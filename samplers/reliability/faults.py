"""Two habits of a model that no failure mode describes: crashes at scattered points, and noise of its own.

Each is shown by calling the model again, a hair away from a point that it has been called at.
"""

import numpy as np
from numpy.random import Generator

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array, as_points
from samplers.reliability.limit_state import LimitState

_BESIDE, _AGAIN = 1e-3, 1e-9  # steps in standard normal space
_MOST_TESTED = 2
_NOISY = 1e-3  # a share of the margins' spread


def scattered_crash(latent: LatentProblem, rng: Generator) -> Array | None:
    """A point whose failed call counts as a hit, though the model answers on both sides of it."""
    model = latent.quantity.model
    if model is None or model.function.fallback != -np.inf or not model.failed_rows:
        return None
    points = as_points(np.array(model.failed_rows))
    z = latent.transform.scores(points)
    for k in np.argsort(np.linalg.norm(z, axis=1))[: min(_MOST_TESTED, latent.left // 2)]:
        step = _BESIDE * rng.standard_normal(latent.dim) / np.sqrt(latent.dim)
        latent.budget.spend(2, on_density=False)
        answers = model.answers(latent.transform.place(np.array([z[k] + step, z[k] - step])))
        if not np.isnan(answers).any():
            return points[k]
    return None


def noise_of(limit: LimitState, z: Array, margins: Array) -> float:
    """The change in the margin between two calls at the same point, over the spread of these `margins`.

    It is 0 if that is negligible, or cannot be measured.
    """
    rows = np.flatnonzero(np.isfinite(margins))
    if limit.latent.quantity.model is None or len(rows) < 4 or not limit.latent.affords(1):
        return 0.0
    k = rows[np.abs(margins[rows]).argmin()]
    change = abs(limit(z[k][None] * (1 - _AGAIN))[0] - margins[k])
    share = float(change / np.ptp(np.quantile(margins[rows], [0.25, 0.75])))
    return share if _NOISY < share < np.inf else 0.0
