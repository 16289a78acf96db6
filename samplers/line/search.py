"""Finding the mass of a density of one variable: the entry point that every method shares."""

from typing import TYPE_CHECKING

import numpy as np

from samplers.basics.arrays import Array, show_point
from samplers.basics.errors import Refusal
from samplers.line.mass import Mass, integrate
from samplers.line.scan import FAR, LogFunction, Scan, Terrain, scan

if TYPE_CHECKING:
    from samplers.distributions.base import Density

# A Python function gets a lighter scan, and is spared arguments whose tenth power overflows.
_COSTLY_FINENESS, _COSTLY_FAR = 40, 1e30


def terrain_of(density: "Density", *landmarks: Array, costly: bool = False) -> Terrain:
    """The stretch of line on which to scan `density`, with other landmarks worth a look."""
    low, high = density.support.interval
    marks = np.unique(np.concatenate([each.ravel() for each in (density.landmarks(), *landmarks)]))
    marks = marks[(marks > low) & (marks < high) & (np.abs(marks) < FAR)]
    if costly or density.costly:
        return Terrain(low, high, marks[:: len(marks) // 12 + 1], _COSTLY_FINENESS, _COSTLY_FAR)
    return Terrain(low, high, marks)


def scan_density(logpdf: LogFunction, terrain: Terrain, level: float = 0.05) -> Scan:
    """Scan a density. Refuses one that is undefined, shows no mass, or has infinite mass."""
    found = scan(logpdf, terrain, level=level)
    check_density(logpdf, found)
    check_mass(found)
    return found


def check_mass(found: Scan) -> None:
    """Refuse a scan whose first column has no finite integral."""
    for end in found.ends():
        if end.diverges:
            raise improper(str(end))


def improper(place: str) -> Refusal:
    return Refusal(
        f"The target's density has no finite integral: its mass {place} is infinite. Check the "
        "density, and whether it was meant as a log; or narrow target.support."
    )


def find_mass(logpdf: LogFunction, terrain: Terrain) -> Mass:
    """The cells in which a density has its mass."""
    return integrate(logpdf, scan_density(logpdf, terrain))


def check_density(logpdf: LogFunction, found: Scan) -> None:
    """Refuse a scan whose first column is NaN over a whole stretch, or nowhere finite."""
    missing = np.isnan(found.y[:, 0])
    stretch = found.x[1:-1][missing[:-2] & missing[1:-1] & missing[2:]]
    ordinary_first = stretch[np.argsort(np.abs(np.log(np.abs(stretch))), kind="stable")]
    for point in ordinary_first[:: len(stretch) // 6 + 1]:
        if _is_undefined(logpdf, point):
            raise Refusal(
                f"The target's density is undefined (NaN) at {show_point(point)} and around it. "
                "Set target.support to where it is defined, such as [0, inf]."
            )
    if not np.isfinite(found.y[:, 0]).any():
        raise Refusal(
            "No mass was found: the target's density is zero or infinite at every point tried. "
            "Set target.support to a range around the mass."
        )


def _is_undefined(logpdf: LogFunction, point: float) -> bool:
    """Whether the value is NaN with no overflow or underflow to blame."""
    accidents: list[str] = []
    with np.errstate(over="call", under="call", call=lambda kind, _: accidents.append(kind)):
        value = logpdf(np.array([point]))
    return bool(np.isnan(value).any()) and not accidents
