"""Draws that another program made. They are self-normalized, and their densities are unknown."""

import hashlib

import numpy as np

from samplers.adaptive.latent import LatentProblem
from samplers.core.arrays import Array, as_points, as_rows
from samplers.core.blocks import Block, Slot
from samplers.core.errors import Refusal
from samplers.core.names import Names
from samplers.distributions.base import Target
from samplers.methods.base import Method, Sampler
from samplers.methods.task import Task


class Replayed(Sampler, Target):
    """The draws are their own target."""

    is_independent = False

    def __init__(self, rows: Array, log_weights: Array | None, of_paths: bool) -> None:
        self.points, self.log_weights, self.of_paths = as_points(rows), log_weights, of_paths
        self.dim = 1 if of_paths else rows.shape[1]

    @property
    def unnamed_columns(self) -> tuple[str, ...]:
        return ("x", "steps") if self.of_paths else super().unnamed_columns

    def draw(self, slot: Slot) -> Block:
        rows = slice(slot.start, slot.start + slot.size)
        return Block(
            self.points[rows], None if self.log_weights is None else self.log_weights[rows]
        )

    def __str__(self) -> str:
        weights = b"" if self.log_weights is None else self.log_weights.tobytes()
        digest = hashlib.sha256(self.points.tobytes() + weights).hexdigest()[:6]
        return f"{len(self.points):,} imported draws (#{digest})"


class Imported(Method):
    """`of_paths` says that the columns of `points` are a last state and a length."""

    name = "imported"
    can_try = False

    def __init__(
        self,
        points: Array,
        log_weights: Array | None,
        of_paths: bool = False,
        names: Names | None = None,
    ) -> None:
        rows = as_rows(np.asarray(points, dtype=float))
        if rows.ndim != 2 or not rows.size:
            raise Refusal(f"The draws have shape {rows.shape}, and need (m,) or (m, dim).")
        if log_weights is not None:
            _check_weights(log_weights, len(rows))
        self.draws = Replayed(rows, log_weights, of_paths).named(names or Names())
        self.own_target, self.own_n = self.draws, len(rows)

    def check(self, problem: Task) -> None:
        if self.draws.log_weights is None and not problem.estimand.needs_normalized:
            raise Refusal(
                f"Draws without weights cannot tell {problem.estimand}. "
                "Add a log_weight column, or use estimand=mean."
            )

    def prepare(self, problem: Task, latent: LatentProblem, n: int) -> Sampler:
        return self.draws


def _check_weights(log_weights: Array, count: int) -> None:
    if log_weights.shape != (count,):
        raise Refusal(f"log_weights has shape {log_weights.shape}, and needs ({count},).")
    if (bad := ~(log_weights < np.inf)).any():
        raise Refusal(
            f"The log_weight of draw {bad.argmax() + 1} is {log_weights[bad][0]}. "
            "It must be a number, or -inf for a weight of zero."
        )
