"""Label switching: the images of a mode under the symmetries that models commonly have.

An image costs one evaluation to try, where an ascent to it would cost hundreds.
"""

import itertools
from collections import defaultdict

import numpy as np
from numpy.random import Generator

from samplers.adaptive.transform import Transform
from samplers.core.arrays import Array, as_points, as_rows
from samplers.core.names import Names


def relabelings(z: Array, transform: Transform, names: Names, most: int, rng: Generator) -> Array:
    """Rows of `z`: with two labels swapped, or with signs changed. At most `most`, the likeliest first."""
    point = as_rows(transform.place(z[None]))[0]
    edges = transform.support.intervals()
    vectors = defaultdict(list)
    for place in names.places.values():
        if isinstance(place, slice):
            vectors[place.stop - place.start].append(place.start)
    # A mixture's labels are swapped in all its vectors at once. With no names, any two coordinates may be.
    jointly = [
        (np.add(starts, i), np.add(starts, j))
        for size, starts in vectors.items()
        for i, j in _some_pairs(size, most, rng)
    ]
    singly = [
        (np.array([i]), np.array([j]))
        for i, j in _some_pairs(len(point), 4 * most, rng)
        if edges[i] == edges[j]
    ]
    rows = [-point]
    for first, second in (*jointly, *singly):
        rows.append(swapped := point.copy())
        swapped[first], swapped[second] = point[second], point[first]
    rows += list(point * (1 - 2 * np.eye(len(point))[rng.permutation(len(point))[:most]]))
    distinct = np.array(rows)[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
    inside = distinct[transform.support.contains(as_points(distinct))][:most]
    found = transform.scores(as_points(inside)) if len(inside) else np.empty((0, len(z)))
    return found[np.isfinite(found).all(axis=1)]


def _some_pairs(count: int, most: int, rng: Generator) -> list[tuple[int, int]]:
    pairs = list(itertools.combinations(range(count), 2))
    return [pairs[k] for k in rng.permutation(len(pairs))[:most]]
