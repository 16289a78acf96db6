"""Where the cross-entropy method starts on an emulated event: a tilt for each branch and rare value."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from samplers.adaptive.cells import Cells
from samplers.adaptive.families.tilts import Tilt
from samplers.core.arrays import Array
from samplers.model.formula.events import System

Margins = Callable[[Array], Array]  # from rows of `z` to a column for each limit state

FEW_BRANCHES, _MOST_RARE_VALUES = 8, 48
# In normal scores: the points of a ray, the half-width of a secant, and how much farther out than the
# nearest a branch may be, to matter.
_RADII, _SECANT, _FARTHER = np.arange(0.25, 12, 0.25), 2.0, 2.5


class Start(NamedTuple):
    tilt: Tilt
    branch: System  # that it is to be led into


def starts_for(
    margins: Margins, system: System, dim: int, cells: Cells, rng: Generator
) -> list[Start]:
    """A few branches begin at the origin. Many have few draws each, and begin at their boundaries."""
    branches, origin = system.branches(), np.zeros(dim)
    found, at_origin = list[Start](), list(range(len(branches)))
    if len(branches) > FEW_BRANCHES:
        centers = _at_the_boundaries(margins, branches, dim, rng)
        radii = np.linalg.norm(centers, axis=2)
        is_near = (radii > 0) & (radii < radii.min(initial=np.inf, where=radii > 0) + _FARTHER)
        found = [
            Start(Tilt.at(centers[side, k], cells), branches[k]) for side, k in np.argwhere(is_near)
        ]
        limit_states, others = margins(origin[None]), np.flatnonzero(~is_near.any(axis=0)).tolist()
        at_origin = sorted(others, key=lambda k: branches[k].margin(limit_states)[0])[:FEW_BRANCHES]
    found += [Start(Tilt.at(origin, cells), branches[k]) for k in at_origin]
    return found + [Start(each, system) for each in _on_rare_values(cells, origin)]


def _on_rare_values(cells: Cells, origin: Array) -> list[Tilt]:
    """One for each, and a last for an event that takes several of them together."""
    if not cells.rare:
        return []
    found, masses = [], cells.masses
    for row, cell in cells.rare[:_MOST_RARE_VALUES]:
        values, z = cells.locate(origin[None])[0], origin.copy()
        values[row] = cell
        z[cells.columns] = cells.scores(values, 0.5)
        found.append(Tilt.at(z, cells, share=0.95))
    even, share = (masses > 0) / (masses > 0).sum(axis=1, keepdims=True), min(4 / len(masses), 0.7)
    return [*found, replace(Tilt.at(origin, cells), chances=share * even + (1 - share) * masses)]


def _at_the_boundaries(
    margins: Margins, branches: Sequence[System], dim: int, rng: Generator
) -> Array:
    """For each branch, the first hit along its steepest slope, and the first against it, or else 0.

    A symmetric limit state is level at the origin, so its slope is taken at a random point.
    """
    centers = np.zeros((2, len(branches), dim))
    for base in (np.zeros(dim), rng.standard_normal(dim)):
        ahead, behind = margins(base + _SECANT * np.eye(dim)), margins(base - _SECANT * np.eye(dim))
        waiting = np.flatnonzero(~centers.any(axis=(0, 2))).tolist()
        if not waiting:
            break
        own = [branches[k] for k in waiting]
        rays = np.array([each.margin(behind) - each.margin(ahead) for each in own])
        sizes = np.linalg.norm(rays, axis=1, keepdims=True)
        changes = np.array([np.ptp(each.margin(np.vstack([ahead, behind]))) for each in own])
        rays = np.where(sizes > 0.05 * changes[:, None], rays / (sizes + 1e-300), 0)
        centers[:, waiting] = [_first_hits(margins, own, side * rays) for side in (1, -1)]
    return centers


def _first_hits(margins: Margins, branches: Sequence[System], rays: Array) -> Array:
    is_hit = np.empty((len(_RADII), len(branches)), dtype=bool)
    for row, radius in enumerate(_RADII):
        found = margins(radius * rays)
        is_hit[row] = [each.margin(found[k : k + 1])[0] <= 0 for k, each in enumerate(branches)]
    return rays * (_RADII[is_hit.argmax(axis=0)] * is_hit.any(axis=0))[:, None]
