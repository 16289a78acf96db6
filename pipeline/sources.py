"""The options that read a file. The library reads none, so their settings are read here."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.reading.table_file import Columns, read_columns
from pipeline.reading.text import decode, read_bytes
from samplers import Refusal, proposals, targets
from samplers.basics.arrays import Array
from samplers.basics.limits import MAX_FILE_BYTES
from samplers.distributions.base import Density
from samplers.distributions.proposal import Proposal
from samplers.methods.imported import Imported
from samplers.tuning.fitted import Fitted


def table_target(
    values: Any = None, weights: Any = None, file: Path | None = None, names: Any = None
) -> Density:
    return targets.table(*_table("target", values, weights, file), names)


def table_proposal(
    target: Density, values: Any = None, weights: Any = None, file: Path | None = None
) -> Proposal:
    made = proposals.table(target, *_table("proposal", values, weights, file))
    return Proposal(made.distribution, {"file": file.name}) if file else made


def fitted_proposal(target: Density, file: Path) -> Proposal:
    try:
        data = json.loads(decode(read_bytes(file, MAX_FILE_BYTES), file))
    except (json.JSONDecodeError, RecursionError):
        data = None
    fitted = Fitted.from_data(data, f"proposal.file={file}", target)
    return Proposal(fitted, {"file": file.name, "fit": str(fitted)})


def imported_method(file: Path) -> Imported:
    found = read_columns(file, _draw_columns, "the column x, or x0, x1, ...")
    numbers = found.numbers
    names = [name for name in numbers if not name.endswith("weight")]
    if names[0] != "x" and names != [f"x{j}" for j in range(len(names))]:
        raise Refusal(
            f"{file} has the columns {', '.join(names)}. Number them x0, x1, ... with no gap."
        )
    for name in names:
        found.require(name, np.isfinite(numbers[name]), "A draw must be a finite number")
    log_weights = numbers.get("log_weight")
    if log_weights is not None:
        found.require("log_weight", log_weights < np.inf, "Use a number, or -inf for weight zero")
    elif "weight" in numbers:
        log_weights = np.log(_weights(found))
    points = np.column_stack([numbers[name] for name in names])
    return Imported(points, log_weights, "steps" in names)


def _draw_columns(names: list[str]) -> list[str]:
    numbered = sorted(
        {name for name in names if re.fullmatch(r"x\d+", name)}, key=lambda n: int(n[1:])
    )
    points = ["x", *["steps"] * ("steps" in names)] if "x" in names else numbered
    weights = [name for name in ("log_weight", "weight") if name in names][:1]
    lookalikes = [
        n for n in names if re.fullmatch(r"\w*(weight|wieght)\w*|(log_?|l)?w(ts?|gt)?", n)
    ]
    if (
        points and lookalikes and not weights
    ):  # to ignore it would be to drop the weights in silence
        raise Refusal(
            f"method.file has a column that reads like {lookalikes[0]}. Name it weight or log_weight."
        )
    return points and points + weights


def _table(group: str, values: Any, weights: Any, file: Path | None) -> tuple[Any, Any]:
    if (values is None) == (file is None) or (file and weights is not None):
        raise Refusal(f"Give either {group}.values with {group}.weights, or {group}.file.")
    if file is None:
        return values, weights
    both = ["value", "weight"]
    found = read_columns(
        file, lambda names: both * (set(both) <= set(names)), "the columns value and weight"
    )
    found.require("value", np.isfinite(found.numbers["value"]), "A value must be a finite number")
    if not _weights(found).any():
        raise Refusal(f"{file}: every weight is zero. At least one must be positive.")
    return found.numbers["value"], found.numbers["weight"]


def _weights(found: Columns) -> Array:
    weights = found.numbers["weight"]
    found.require(
        "weight", (weights >= 0) & (weights < np.inf), "A weight must be finite, and not negative"
    )
    return weights
