"""Knuth's estimate of the number of self-avoiding paths between opposite corners of a grid.

A path takes each free neighbor with equal chance, so the product of its numbers of choices is the
inverse of its own chance. The mean of that product, over paths that arrive, is the count.
"""

import numpy as np

FREE, VISITED, HEAD = 0, 1, 2


class SelfAvoidingPath:
    """A path's state is the whole grid, flattened, inside a border that counts as visited."""

    def __init__(self, squares: int) -> None:
        self.side = squares + 3
        self.moves = np.array([1, -1, self.side, -self.side])
        self.goal = self.side**2 - self.side - 2

    def start(self, size: int) -> np.ndarray:
        grid = np.full((self.side, self.side), VISITED, dtype=np.int8)
        grid[1:-1, 1:-1] = FREE
        grid[1, 1] = HEAD
        return np.tile(grid.ravel(), (size, 1))

    def step(
        self, grids: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        paths, heads = np.arange(len(grids)), grids.argmax(axis=1)
        neighbors = heads[:, None] + self.moves
        free = grids[paths[:, None], neighbors] == FREE
        # Along an edge, a step back toward the start leads into a pocket that the path has closed.
        on_edge = np.isin(np.divmod(heads, self.side), (1, self.side - 2))
        free[:, 1] &= ~on_edge[0]
        free[:, 3] &= ~on_edge[1]
        chosen = neighbors[paths, (rng.random(free.shape) + free).argmax(axis=1)]
        grids[paths, heads], grids[paths, chosen] = VISITED, HEAD
        # A trapped path has no choices: its log weight is -inf, which ends it.
        return grids, np.log(free.sum(axis=1)), chosen == self.goal

    def value(self, grids: np.ndarray) -> np.ndarray:
        return grids[:, self.goal] == HEAD
