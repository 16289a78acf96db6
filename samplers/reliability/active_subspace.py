"""The few directions along which an event varies: the span of its margin's gradients.

That span is the *active subspace* (Constantine, 2015). It is usually estimated from the covariance of many
gradients. Here each gradient is costly, so they are orthogonalized one by one, until one adds no direction.
"""

import contextlib

import numpy as np
from numpy.random import Generator

from samplers.core.arrays import Array
from samplers.model.evaluator import OutOfBudget
from samplers.reliability.failure_mode import FailureMode
from samplers.reliability.limit_state import LimitState, Trial

_MOST_DIRECTIONS = 16  # up to this many dimensions, an emulator sees them all
_TESTS = 8
_BENT = 0.125  # a misfit of the planes that matters, in standard normal space
_NEW_DIRECTION = 0.1  # the share of a gradient that must lie across the basis


def active_subspace(limit: LimitState, modes: list[FailureMode], rng: Generator) -> Array:
    """Orthonormal columns: the planes' normals, and the gradients where the boundary bends from them."""
    if limit.dim <= _MOST_DIRECTIONS:
        return np.eye(limit.dim)
    normals = np.vstack([each.region.normals for each in modes])
    axes, sizes, _ = np.linalg.svd(normals.T, full_matrices=False)
    basis = axes[:, sizes > 1e-3]
    if limit.has_steps or not limit.latent.affords(limit.dim + _TESTS):
        return basis
    # These lie on the first mode's plane, where the margin would be 0 if the plane were the boundary.
    steps = rng.standard_normal((_TESTS, limit.dim))
    z = modes[0].center + steps - steps @ basis @ basis.T
    margins, slope = limit(z), abs(limit.origin().margin) / max(modes[0].distance, 1)
    if not np.median(np.abs(margins)) > _BENT * slope:
        return basis
    with contextlib.suppress(OutOfBudget):
        for k in np.argsort(-np.abs(margins))[: max(_MOST_DIRECTIONS - basis.shape[1], 0)]:
            if (
                not np.isfinite(margins[k])
                or (gradient := limit.gradient(Trial(z[k], margins[k]))) is None
            ):
                break
            across = gradient - basis @ (basis.T @ gradient)
            if np.linalg.norm(across) < _NEW_DIRECTION * np.linalg.norm(gradient):
                break
            basis = np.column_stack([basis, across / np.linalg.norm(across)])
    return basis
