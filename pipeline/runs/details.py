"""What a result of the application holds beside its fields: the files of its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.files import DRAWS, POINTWISE, RECORD, SUMMARY
from samplers import Refusal, Result
from samplers.core.errors import nearest
from samplers.core.result import Details
from samplers.core.table import Table


@dataclass(frozen=True)
class FolderDetails(Details):
    folder: Path
    uid: str
    is_aimed: bool
    rows: list[dict[str, Any]] | None

    def draws(self) -> tuple[Any, Any]:
        table = self._saved_draws()
        logs = table.pop("log_weight") if "log_weight" in table else 0.0 * table.index
        return table.to_numpy()[:, 0 if table.shape[1] == 1 else slice(None)], logs.to_numpy()

    def equal_draws(self) -> Any:
        import numpy as np

        from samplers.core.to_arviz import EqualDraws

        if self.is_aimed:
            return super().equal_draws()
        if self._file(POINTWISE).exists():
            with np.load(self.folder / POINTWISE) as saved:
                columns, observed = (tuple(saved[key].tolist()) for key in ("columns", "observed"))
                return EqualDraws(saved["rows"], columns, saved["log_likelihood"], observed)
        table = self._saved_draws()
        logs = table.pop("log_weight").to_numpy() if "log_weight" in table else None
        return EqualDraws.of(table.to_numpy(), logs, tuple(table.columns))

    def estimates(self, result: Result) -> Table:
        return Table.of(self.rows) if self.rows else super().estimates(result)

    def summary(self) -> Table | None:
        import pandas as pd

        if not (path := self._file(SUMMARY)).exists():
            return None
        table = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype={"name": str})
        return Table.of(table.to_dict("records"))

    def fitted(self) -> Any:
        raise Refusal(
            f"A run folder keeps its fit as a file. Use proposal=fitted proposal.file={self.folder}."
        )

    def plot(self, name: str) -> Any:
        from samplers.views.plots.style import picture

        if not (path := self._file(f"{str(name).removesuffix('.png')}.png")).is_file():
            known = nearest(name, (each.stem for each in self.folder.glob("*.png")))
            raise Refusal(
                f"{self.folder} has no plot called {name}. {known or 'Run it with plots=true.'}"
            )
        return picture(path.read_bytes())

    def text(self, result: Result) -> str:
        return super().text(result) + (f"\n\n{Table.of(self.rows)}" if self.rows else "")

    def html(self, result: Result) -> str:
        return super().html(result) + (Table.of(self.rows)._repr_html_() if self.rows else "")

    def _file(self, name: str) -> Path:
        record = self.folder / RECORD
        if not record.is_file() or json.loads(record.read_bytes()).get("uid") != self.uid:
            raise Refusal(
                f"A later run has replaced the files in {self.folder}. Run this one again."
            )
        return self.folder / name

    def _saved_draws(self) -> Any:
        import pandas as pd

        path = self._file(DRAWS)
        try:
            return pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise Refusal(
                f"{self.folder} has no whole {DRAWS}. Run it with save_draws above 0."
            ) from error
