"""Writes `draws.parquet` while the run goes on."""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.files import DRAWS, CutShort
from pipeline.reading.table_file import OUR_MARK
from samplers.core.arrays import as_rows
from samplers.methods.reduction.summary import Draws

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
