"""Finding the mass of a density of one variable: the entry point that every method shares."""

import numpy as np

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.numerics.quadrature import Mass, integrate
from samplers.numerics.scan import LogFunction, Scan, ScanPlan, scan

_VANISHED = 25.0  # nats below the heaviest cell of a scan


def scan_density(logpdf: LogFunction, scan_plan: ScanPlan, level: float = 0.05) -> Scan:
    """Scan a density. Refuses one that is undefined, shows no mass, or has infinite mass."""
    found = scan(logpdf, scan_plan, level=level)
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


def find_mass(logpdf: LogFunction, scan_plan: ScanPlan) -> Mass:
    """The cells in which a density has its mass."""
    return integrate(logpdf, scan_density(logpdf, scan_plan))


def check_density(logpdf: LogFunction, found: Scan) -> None:
    """Refuse a scan whose first column is NaN over a whole stretch, or nowhere finite."""
    missing = np.isnan(found.y[:, 0])
    stretch = found.x[1:-1][missing[:-2] & missing[1:-1] & missing[2:]]
    stretch = stretch[~_is_long_past(found, stretch)]
    ordinary_first = stretch[np.argsort(np.abs(np.log(np.abs(stretch))), kind="stable")]
    for point in ordinary_first[:: len(stretch) // 6 + 1]:
        if _is_undefined(logpdf, point):
            raise Refusal(
                f"The target's density is undefined (NaN) at {found.scan_plan.name} = {point:.4g} "
                "and around it. Set target.support to where it is defined, such as [0, inf]."
            )
    if not np.isfinite(found.y[:, 0]).any():
        raise Refusal(
            "No mass was found: the target's density is zero or infinite at every point tried. "
            "Set target.support to a range around the mass."
        )


def _is_long_past(found: Scan, points: Array) -> Array:
    """Which points are so far out that the density had all but vanished by half the distance."""
    known = np.isfinite(found.y[:, 0])
    if known.sum() < 2:
        return np.zeros(len(points), dtype=bool)
    x = found.x[known]
    log_cells = found.y[known, 0] + np.log(np.gradient(x))
    heavy = x[log_cells >= log_cells.max() - _VANISHED]
    room = (heavy[-1] - heavy[0]) / 2
    return (points < heavy[0] - room) | (points > heavy[-1] + room)


def _is_undefined(logpdf: LogFunction, point: float) -> bool:
    """Whether the value is NaN with no overflow or underflow to blame."""
    accidents: list[str] = []
    with np.errstate(over="call", under="call", call=lambda kind, _: accidents.append(kind)):
        value = logpdf(np.array([point]))
    return bool(np.isnan(value).any()) and not accidents
