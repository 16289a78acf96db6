"""`repeat FOLDER`: the folder's config, as an experiment that reads the folder's own files."""

from pathlib import Path
from typing import Any

import yaml

from pipeline.config.catalog import GROUPS
from pipeline.files import CONFIG, INPUTS
from pipeline.reading.yaml_file import read_yaml, read_yaml_text
from samplers import Refusal

_NAMING_FILES = ("file", "data", "function", "model", "program", "files", "templates", "reuse")


def saved_config(folder: Path) -> dict[str, Any]:
    if not (path := folder / CONFIG).is_file():
        hint = f" Name one job of the sweep, such as {folder / '0'}." * (folder / "0").is_dir()
        raise Refusal(f"{folder} is not a run folder: it has no {CONFIG}.{hint}")
    config = read_yaml(path)
    # Format 1 left text such as 1e3 and None without quotes, as YAML 1.1 allows.
    as_written = yaml.safe_load(read_yaml_text(path))
    home = folder.absolute().as_posix().replace("${", "\\${")
    for group in (*GROUPS, "calls"):
        if isinstance(own := config.get(group), dict):
            if own.get("function") or own.get("model"):
                own["params"] = as_written[group].get("params")
            own |= {key: _within(home, own[key]) for key in _NAMING_FILES if key in own}
    return config


def _within(home: str, given: Any) -> Any:
    if isinstance(given, dict):
        return given | {key: _within(home, given[key]) for key in _NAMING_FILES if key in given}
    if isinstance(given, list):
        return [_within(home, each) for each in given]
    return f"{home}/{given}" if str(given).startswith(f"{INPUTS}/") else given
