"""Tab completion, by Hydra's flag and its scripts for bash, zsh and fish."""

import contextlib
import os
import shlex
from collections.abc import Iterator

import hydra
from omegaconf import OmegaConf

from pipeline.cli.hosting import PROGRAM, as_command, composed, own_hydra
from pipeline.cli.launch import read_command
from pipeline.config.catalog import GROUPS, Catalog
from pipeline.config.options import flattened
from samplers import Refusal

_SHELLS, _ACTIONS = ("bash", "zsh", "fish"), ("install", "uninstall", "query")


def complete(words: list[str]) -> None:
    """`words` are the command's others, such as `install=bash`."""
    action, _, shell = (words or [""])[0].partition("=")
    if action not in _ACTIONS or shell not in _SHELLS:
        raise Refusal(
            f'For tab completion run: eval "$({PROGRAM} -sc install=bash)", or zsh or fish.'
        )
    if action == "query":
        found = suggestions(os.environ.get("COMP_LINE", ""))
        print(("\n" if shell == "fish" else " ").join(found))
        return
    with own_hydra(), as_command(["-sc", words[0]]):
        hydra.main(None, version_base="1.3")(lambda _: None)()


def suggestions(line: str) -> list[str]:
    """For the last word. Hydra's own would show our hidden groups, and not know `+experiment`."""
    with contextlib.suppress(ValueError, Refusal):  # what is typed so far may make no sense
        *words, last = [*shlex.split(line), *[""] * line.endswith(" ")]
        words = words[3:] if words[1:2] == ["-m"] and words[2:3] == ["pipeline"] else words[1:]
        return sorted({each for each in _candidates(words, last) if each.startswith(last)})
    return []


def _candidates(words: list[str], last: str) -> Iterator[str]:
    catalog, main_name, _, overrides = read_command([word for word in words if word != "compare"])
    key, equals, value = last.partition("=")
    if equals and (group := key.lstrip("+")) in catalog.files:
        yield from _options(catalog, group, f"{key}={value[: value.rfind(',') + 1]}")
        return
    yield from ("+experiment=", *(f"{group}=" for group in GROUPS))
    config = composed(catalog, main_name, overrides)[0]
    for name, setting in flattened(OmegaConf.to_container(config), with_null=True):  # type: ignore[arg-type]
        if equals:
            yield f"{name}={str(setting).lower() if isinstance(setting, bool) else setting or ''}"
        elif not name.endswith("_target_"):
            head, dot, _ = name[len(last) :].partition(".")
            yield name[: len(last)] + head + (dot or "=")


def _options(catalog: Catalog, group: str, start: str) -> list[str]:
    return [start + option for option in catalog.options(group)]
