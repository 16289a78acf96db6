"""Builds a problem from the command's words, without running the command."""

from pathlib import Path
from typing import Any

import yaml

from pipeline.config.build import Builder
from pipeline.config.catalog import GROUPS, Catalog
from pipeline.config.options import Origin
from samplers.methods.problem import Problem


def problem_from(words: str) -> tuple[Problem, int | None]:
    """From overrides separated by " ; ". Also returns `n`, if they set it."""
    catalog, given = Catalog([]), dict(word.split("=", 1) for word in words.split(" ; "))
    choices = {group: given.pop(group, "auto") for group in GROUPS}
    config: dict[str, Any] = {group: catalog.read(group, choices[group]) for group in GROUPS}
    n = given.pop("n", None)
    for key, value in given.items():
        group, setting = key.split(".")
        is_formula = setting in ("of", "pdf", "logpdf")
        config[group][setting] = value if is_formula else yaml.safe_load(value.replace(":", ": "))
    return Builder(config, choices, Origin(Path(), (), "")).problem(), int(n) if n else None
