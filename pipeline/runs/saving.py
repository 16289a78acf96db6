"""Writes what a run made into its folder."""

import contextlib
import copy
import csv
import io
import os
import platform
import shutil
import stat
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.config.build import Builder
from pipeline.config.catalog import Catalog
from pipeline.files import (
    CONFIG,
    DRAWS,
    ESTIMATES,
    FIT,
    INPUTS,
    REPLICATES,
    SUMMARY,
    CutShort,
    atomically,
    for_a_sheet,
    to_json,
    write_text,
)
from pipeline.programs.declared import lists_of
from pipeline.reading.table_file import OUR_MARK
from pipeline.reading.yaml_file import to_yaml
from samplers.adaptive.families.fitted import Fitted
from samplers.core.arrays import as_rows
from samplers.core.result import SCALARS, estimate_rows
from samplers.methods.reduction.summary import Draws
from samplers.run import Outcome
from samplers.views.coordinates import summary_rows

_ROW_GROUP = 2**19  # numbers gathered before they are written
_SPARE_BYTES = 2 * 10**6  # for the plots and the small files


class DrawsFile:
    """Writes the first `limit` draws as they come. A full disk loses the draws, and not the run."""

    def __init__(self, folder: Path, columns: tuple[str, ...], limit: int) -> None:
        self.path, self.partial = folder / DRAWS, folder / f".{DRAWS}.{os.getpid()}.partial"
        self.columns, self.limit = columns, limit
        self.writer: Any = None
        self.error: OSError | None = None
        self.restart()

    def check_room(self, n: int) -> None:
        needed = min(n, self.limit) * 8 * (len(self.columns) + 1) + _SPARE_BYTES
        if needed > (free := shutil.disk_usage(self.path.parent).free):
            raise CutShort(
                f"The run needs {needed / 1e6:,.2f} MB in {self.path.parent}, and the disk has "
                f"{free / 1e6:,.2f} MB free. Free some space, or lower save_draws."
            )

    def restart(self) -> None:
        if self.writer:
            with contextlib.suppress(OSError):
                self.writer.close()
        self.partial.unlink(missing_ok=True)
        self.writer, self.count = None, 0
        self.waiting: list[np.ndarray] = []

    def add(self, draws: Draws) -> None:
        room = self.limit - self.count
        if room <= 0 or self.error:
            return
        rows = as_rows(draws.points)
        if draws.copies is not None:
            rows = np.repeat(
                rows, np.diff(np.minimum(np.cumsum(draws.copies), room), prepend=0), axis=0
            )
        elif draws.log_weights is not None:
            rows = np.column_stack([rows, draws.log_weights])
        self.waiting.append(rows[:room])
        self.count += len(self.waiting[-1])
        if sum(part.size for part in self.waiting) >= _ROW_GROUP:
            self._flush()

    def finish(self) -> None:
        """Raises the error, if writing failed at any time."""
        self._flush()
        if self.error:
            raise self.error
        if self.writer:
            self.writer.close()
            os.replace(self.partial, self.path)

    def _flush(self) -> None:
        if not self.waiting:
            return
        columns, self.waiting = np.concatenate(self.waiting).T, []
        # `pa.array` would import pandas, to see whether it was given a Series.
        buffers = (pa.py_buffer(np.ascontiguousarray(each, dtype=float)) for each in columns)
        table = pa.Table.from_arrays(
            [
                pa.Array.from_buffers(pa.float64(), columns.shape[1], [None, each])
                for each in buffers
            ],
            [*self.columns, "log_weight"][: len(columns)],
            metadata={OUR_MARK: "draws"},
        )
        try:
            self.writer = self.writer or pq.ParquetWriter(
                self.partial, table.schema, use_dictionary=False
            )
            self.writer.write_table(table)
        except OSError as error:
            self.error = error
            self.restart()


def versions() -> dict[str, str]:
    """What the bits of a result depend on."""
    found = {
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    for name in ("proposal-lab", "numpy", "scipy"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def copies_of(builder: Builder) -> dict[str, Path]:
    """Each file that the run read, by the path of its copy in the run's folder."""
    return {
        place(file): file
        for key, place in _places(builder).items()
        for used in builder.inputs[key]
        for file in used.files
    }


def _places(builder: Builder) -> dict[tuple[str, str], Callable[[Path], str]]:
    """For each setting, where the copy of one of its files or folders goes."""
    places, taken = {}, dict[str, Path]()
    for (group, key), named in builder.inputs.items():
        files = {file for used in named for file in used.files}
        parents = [each.parent for each in (*files, *(used.path for used in named))]
        root = Path(os.path.commonpath([*parents, named[0].root or parents[-1]]))
        for home in (Path(INPUTS, group), Path(INPUTS, group, key)):  # the second, if names collide
            places[group, key] = place = partial(_place, home, root)
            if all(taken.get(place(file), file) == file for file in files):
                break
        taken |= {place(file): file for file in files}
    return cast(dict[tuple[str, str], Callable[[Path], str]], places)


def _place(home: Path, root: Path, path: Path) -> str:
    return (home / path.relative_to(root)).as_posix()


def save_config(folder: Path, builder: Builder) -> None:
    """The resolved config as an experiment, which names copies of the files that it read."""
    config = copy.deepcopy(builder.config)
    config.setdefault("calls", {})
    for name, file in copies_of(builder).items():
        if (folder / name).resolve() != file.resolve():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with atomically(folder / name) as unfinished:
                shutil.copyfile(file, unfinished)
                unfinished.chmod(file.stat().st_mode | stat.S_IWUSR)
    for (group, key), place in _places(builder).items():
        named = builder.inputs[group, key]
        paths = [place(used.path) + used.suffix for used in named]
        if key == "program":  # whose files were found before its templates
            own = config[group][key] = lists_of(config[group][key])
            own["files"], own["templates"] = paths[: len(own["files"])], paths[len(own["files"]) :]
        elif (
            named[0].root is None
        ):  # a package keeps its name, which `repeat` finds among the copies
            config[group][key] = paths[0] if len(paths) == 1 else paths
    shipped, defaults = Catalog([]), []
    for group, choice in builder.choices.items():
        # A user's own option may be gone later, so the shipped one that it builds on is named.
        option = shipped.option_for(group, config[group]["_target_"])
        defaults.append({f"override /{group}": option or choice})
    text = to_yaml({"defaults": defaults, **config})
    write_text(folder / CONFIG, "# @package _global_\n" + text.replace("${", "\\${"))


def save_extras(folder: Path, outcome: Outcome) -> None:
    """The estimates, the summary, the fitted proposal and the table of replicates, where there are such."""
    for name, rows in ((ESTIMATES, estimate_rows(outcome.rows)), (SUMMARY, summary_rows(outcome))):
        if rows:
            write_text(folder / name, _as_csv(rows))
    if isinstance(outcome.proposal, Fitted):
        write_text(folder / FIT, to_json(outcome.proposal.data(), indent=None))
    if outcome.result.replicates:
        results = outcome.replicates
        columns = {name: [getattr(each, name) for each in results] for name in SCALARS}
        arrays = {k: pa.array(v, None if any(v) else pa.float64()) for k, v in columns.items()}
        with atomically(folder / REPLICATES) as unfinished:
            pq.write_table(pa.table({"replicate": list(outcome.by_number), **arrays}), unfinished)


def _as_csv(rows: list[dict[str, Any]]) -> str:
    """What is not known is left empty."""
    with io.StringIO() as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows([None if v != v else for_a_sheet(v) for v in row.values()] for row in rows)
        return text.getvalue()
