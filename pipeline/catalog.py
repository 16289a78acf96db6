"""The config files on offer: those shipped, overlaid by the user's folders."""

import re
from pathlib import Path
from typing import Any

from pipeline.reading.yaml_file import read_yaml, read_yaml_text
from samplers import Refusal
from samplers.basics.errors import nearest

GROUPS = ("target", "proposal", "method", "estimand")

_HERE = Path(__file__).resolve().parent
SHIPPED = _HERE / "conf" if (_HERE / "conf").is_dir() else _HERE.parent / "conf"
_FOLDER_FLAGS = ("--config-dir", "-cd", "--config-path", "-cp")


def split_folders(words: list[str]) -> tuple[list[Path], list[str]]:
    """The user's config folders, and the other words of the command."""
    folders, rest, remaining = [], [], iter(words)
    for word in remaining:
        flag, _, value = word.partition("=")
        if flag not in _FOLDER_FLAGS:
            rest.append(word)
            continue
        value = value or next(remaining, "")
        if not value or not Path(value).expanduser().is_dir():
            raise Refusal(f"{flag} {value} is not a folder. Name the one that holds experiment/.")
        folders.append(Path(value).expanduser())
    return folders, rest


class Catalog:
    """`files[group][name]`. A user's file beats a shipped one of the same name."""

    def __init__(self, folders: list[Path]) -> None:
        self.files: dict[str, dict[str, Path]] = {}
        for folder in (SHIPPED, *folders):
            for group in (*GROUPS, "experiment", "hydra/launcher", "hydra/sweeper"):
                self._add(group, folder)

    def options(self, group: str) -> list[str]:
        return sorted(self.files[group])

    def find(self, group: str, name: Any) -> str:
        """The option's own name, from one typed in any capitals or with its file's ending."""
        by_lower = {option.lower(): option for option in self.files[group]}
        word = re.sub(r"\.ya?ml$", "", str(name).strip())
        if word in self.files[group]:
            return word
        if (
            found := by_lower.get(word.lower()) or by_lower.get(re.sub("[- ]", "_", word.lower()))
        ) is None:
            hint = nearest(word, by_lower.values()) or "See --help for the list."
            where = " Your own go in FOLDER/experiment/, with --config-dir FOLDER."
            raise Refusal(f"{group}={name} is unknown. {hint}{where * (group == 'experiment')}")
        return found

    def read(self, group: str, name: str) -> dict[str, Any]:
        return read_yaml(self.files[group][name])

    def summary(self, group: str, name: str) -> str:
        """The file's first comment."""
        try:
            found = re.search(
                r"^#(?! *@package) *(.+)", read_yaml_text(self.files[group][name]), re.M
            )
        except Refusal:
            return "(cannot be read)"
        return found[1] if found else ""

    def settings(self, group: str, name: str) -> list[str]:
        return [key for key in self.read(group, name) if key not in ("_target_", "defaults")]

    @staticmethod
    def general_keys() -> list[str]:
        """The lines of the main config that hold its own keys."""
        text = read_yaml_text(SHIPPED / "config.yaml")
        return [
            line for line in text[text.index("\nn:") : text.index("\nhydra:")].split("\n") if line
        ]

    def _add(self, group: str, folder: Path) -> None:
        found: dict[str, Path] = {}
        for path in sorted((folder / group).rglob("*")):
            if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith("."):
                name = path.relative_to(folder / group).with_suffix("").as_posix()
                if found.setdefault(name, path) != path:
                    raise Refusal(f"{found[name]} and {path} have the same name. Keep one.")
        self.files.setdefault(group, {}).update(found)
