"""Finding the mass of a density of one variable: the entry point that every method shares."""

import numpy as np

from samplers.basics.arrays import show_point
from samplers.basics.errors import Refusal
from samplers.line.mass import Mass, integrate
from samplers.line.scan import LogFunction, Scan, Terrain, scan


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
