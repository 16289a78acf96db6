"""A fitted proposal, and the data in which it is saved."""

from typing import Any

import numpy as np
from numpy.random import Generator

from samplers.basics.arrays import Array, as_points, as_rows
from samplers.basics.errors import Refusal
from samplers.distributions.affine import Affine
from samplers.distributions.base import Distribution
from samplers.distributions.families import FAMILIES
from samplers.distributions.mixture import Mixture
from samplers.space.frame import Frame
from samplers.tuning.separable import Separable

FORMAT = 1


class Fitted(Distribution):
    """`shape` is a distribution of the frame's coordinates. `history` is that of its fit."""

    def __init__(
        self,
        frame: Frame,
        shape: Mixture | Separable,
        history: list[tuple[int, float]] | None = None,
    ) -> None:
        self.frame, self.shape, self.history = frame, shape, history
        self.dim, self.support = frame.dim, frame.support

    def logpdf(self, points: Array) -> Array:
        z, log_jacobian = self.frame.to_z(points)
        logs = self.shape.logpdf(as_points(z)) - log_jacobian
        return np.where(self.support.contains(points), logs, -np.inf)

    def sample(self, size: int, rng: Generator) -> Array:
        return self.frame.to_x(as_rows(self.shape.sample(size, rng)))[0]

    def ppf(self, u: Array) -> Array:
        return self.frame.to_x(as_rows(self.shape.ppf(u)))[0]

    def landmarks(self) -> Array:
        return as_rows(self.frame.to_x(self.shape.landmarks())[0])

    def data(self) -> dict[str, Any]:
        """Plain numbers and names, for JSON."""
        found: dict[str, Any] = {"format": FORMAT, "frame": self.frame.data()}
        if isinstance(self.shape, Separable):
            tables = {"knots": self.shape.knots.tolist(), "heights": self.shape.heights.tolist()}
            return found | {"separable": tables}
        parts: Any = zip(self.shape.weights.tolist(), self.shape.components, strict=True)
        return found | {
            "mixture": [
                {
                    "weight": w,
                    "standard": c.standard.spec(),
                    "mean": c.mean.tolist(),
                    "factor": c.factor.tolist(),
                }
                for w, c in parts
            ]
        }

    @classmethod
    def from_data(cls, data: Any, label: str) -> "Fitted":
        """`label` names the file in refusals."""
        version = data.get("format") if isinstance(data, dict) and "frame" in data else None
        if isinstance(version, int) and version > FORMAT:
            raise Refusal(
                f"{label} has format {version}, from a later proposal-lab. Upgrade to read it."
            )
        try:
            frame = Frame.from_data(data["frame"])
            if "separable" in data:
                tables = data["separable"]
                fitted = cls(
                    frame, Separable(np.array(tables["knots"]), np.array(tables["heights"]))
                )
            else:
                parts = data["mixture"]
                shapes = [
                    Affine(
                        np.array(c["mean"]),
                        np.array(c["factor"]),
                        FAMILIES[c["standard"]["name"]](**c["standard"]["params"]),
                    )
                    for c in parts
                ]
                fitted = cls(frame, Mixture(shapes, np.array([c["weight"] for c in parts])))
            is_sound = np.isfinite(
                fitted.logpdf(fitted.ppf(as_points(np.full((1, frame.dim), 0.3))))
            )
        except (KeyError, IndexError, TypeError, ValueError, AttributeError):
            is_sound = np.zeros(1, dtype=bool)
        if version != FORMAT or not is_sound.all():
            raise Refusal(
                f"{label} is not a fitted proposal, or is damaged. Use the proposal.json that a "
                "run with proposal=auto saved."
            )
        return fitted

    def __str__(self) -> str:
        if isinstance(self.shape, Separable):
            return "a fitted product of tables"
        return f"a fitted mixture of {len(self.shape.components)} components"
