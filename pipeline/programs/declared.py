"""Reads `estimand.program`, and refuses before any call what is wrong with it."""

import os
import shlex
import shutil
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pipeline.programs.outputs import STDERR, STDOUT, Output
from pipeline.programs.program import Program
from pipeline.programs.templates import Template
from samplers import Refusal
from samplers.core import settings

_SETTING = "estimand.program"
_OF_A_SHELL = {"<", ">", ">>", "2>", "2>&1", "|", "&&", "||", ";"}

Find = Callable[[str, str], Path]  # the file or folder that a setting names


def lists_of(given: Any) -> dict[str, Any]:
    """Its settings, with `templates` and `files` as lists of text."""
    own = settings.mapping(_SETTING, given, ("command", "templates", "files", "outputs"))
    for key in ("templates", "files"):
        listed = own.get(key) if settings.is_list(own.get(key)) else [own.get(key)]
        own[key] = [str(each) for each in listed or () if each is not None]
    return own


def read_program(
    given: dict[str, Any],
    inputs: list[str],
    params: list[str],
    find: Find,
    home: Path,
    is_local: bool,
) -> Program:
    """`given` is from `lists_of`. Only a program that `is_local` must be on this machine."""
    files = _by_place([find(f"{_SETTING}.files", each) for each in given["files"]], {})
    paths = _by_place([find(f"{_SETTING}.templates", each) for each in given["templates"]], files)
    templates = {
        place: (Template.read(path), stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR)
        for place, path in paths.items()
    }
    words = _words(given.get("command"))
    name = " ".join([Path(words[0]).name, *(each for each in words[1:2] if each in files)])
    words[0] = _located(words[0], files | paths, find, is_local)
    command = [Template(f"the word {each} of its command", each) for each in words]
    every = [*command, *(template for template, _ in templates.values())]
    uses = frozenset().union(*(each.names([*inputs, *params]) for each in every))
    if not uses & set(inputs):
        raise Refusal(
            f"{_SETTING} uses none of the inputs, so all its calls are alike. Write {{{{ {inputs[0]} }}}} "
            f"where that value belongs, in its command or in a file that {_SETTING}.templates lists."
        )
    declared = settings.mapping(f"{_SETTING}.outputs", given.get("outputs"))
    outputs = [Output.declared(*each) for each in declared.items()]
    return Program(name, uses, command, templates, files, outputs, home.absolute())


def _by_place(paths: list[Path], copied: dict[str, Path]) -> dict[str, Path]:
    """Each goes into a call's folder under its own name, or to its place in a folder that is `copied`."""
    found: dict[str, Path] = {}
    for path in map(Path.absolute, paths):
        holders = [each for each in copied.values() if path.is_relative_to(each)]
        place = path.relative_to(holders[0].parent).as_posix() if holders else path.name
        is_taken = place in (STDOUT, STDERR) or (place in copied and not holders)
        if found.setdefault(place, path) != path or is_taken:
            raise Refusal(
                f"{_SETTING}: a call's folder would have two files named {place}. Rename {path}."
            )
    return found


def _words(given: Any) -> list[str]:
    example = "Write it as a list of words, such as [solver, deck.inp, '{{ load }}']."
    if isinstance(given, str) and "{" not in given:
        try:
            given = shlex.split(given, posix=os.name != "nt")
        except ValueError:
            given = None
    if not (settings.is_list(given) and given) or any(isinstance(e, dict | list) for e in given):
        raise Refusal(f"{_SETTING}.command is not a command. {example}")
    words = [str(each) for each in given]
    for word in _OF_A_SHELL.intersection(words):
        raise Refusal(
            f"{_SETTING}.command has {word}, and is run with no shell. Standard output is read as it is. For "
            f"anything else write a script, list it in {_SETTING}.files, and use [sh, script.sh]."
        )
    return words


def _located(word: str, placed: dict[str, Path], find: Find, is_local: bool) -> str:
    """The command's first word, as it must be written in a call's folder."""
    if "{{" in word or not is_local:
        return word
    path = placed.get(Path(word).as_posix())
    if path is None and Path(word).name == word and shutil.which(word):
        return word
    try:
        found = path or find(f"{_SETTING}.command", word).absolute()
    except Refusal:
        raise Refusal(
            f"{_SETTING}.command: there is no program {word}, on the PATH or beside the config. Install "
            "it, or give its whole path."
        ) from None
    if not os.access(found, os.X_OK) or found.is_dir():
        raise Refusal(
            f"{_SETTING}.command: {found} is not executable. Make it so with chmod +x, or list it in "
            f"{_SETTING}.files and put its interpreter first, as in [python3, {found.name}]."
        )
    return os.path.join(os.curdir, word) if path else str(found)
