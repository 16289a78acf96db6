"""Reads a solver's outputs from what it wrote: by a pattern, or as JSON."""

import json
import re
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from samplers import Refusal
from samplers.core import settings
from samplers.core.errors import shorten
from samplers.core.names import check_name
from samplers.model.external import CallFailed

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_MOST_READ = 2**26  # bytes, at the end of a file
_SHOWN_LINES, _SHOWN_LETTERS = 6, 500
# Fortran writes D or Q for E, and leaves the letter out of an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d{3}))?", re.I)
_CUT_OFF = re.compile(r"(?<=[\d.])[edq][-+]?\d+|(?<=\d)\.\d+", re.I)


@dataclass(frozen=True)
class Output:
    """With no `pattern`, the file is a JSON object that has its name."""

    name: str
    file: str = STDOUT
    pattern: str | None = None

    @classmethod
    def declared(cls, name: str, given: Any) -> "Output":
        setting = f"estimand.program.outputs.{name}"
        check_name("estimand.program.outputs", name)
        given = {"pattern": given} if isinstance(given, str) else given
        own = settings.mapping(setting, given, ("file", "pattern"))
        file, pattern = str(own.get("file") or STDOUT), own.get("pattern")
        if PurePath(file).is_absolute() or ".." in PurePath(file).parts:
            raise Refusal(
                f"{setting}.file={file} lies outside the call's folder, so calls would mix their answers. "
                "Have the solver write it in its working directory."
            )
        try:
            groups = re.compile(str(pattern)).groups
        except re.error as error:
            raise Refusal(
                f"{setting}.pattern={shorten(pattern)} is no regular expression: {error}. Put a backslash "
                "before a bracket that is part of the text."
            ) from None
        if groups > 1:
            raise Refusal(
                f"{setting}.pattern={shorten(pattern)} has {groups} groups. Keep brackets around the number "
                "alone, and write the others as (?:...)."
            )
        return cls(name, file, None if pattern is None else str(pattern))

    def within(self, text: str) -> Any:
        place = "its standard output" if self.file == STDOUT else self.file
        if self.pattern is None:
            if self.name not in (found := json_in(text, place)):
                raise CallFailed(
                    f"gave no {self.name} in {place}, which has {shorten(', '.join(found))}"
                )
            return found[self.name]
        if not (matches := list(re.finditer(self.pattern, text, re.M))):
            ending = f", which ends:\n{tail(text)}" * (self.file != STDOUT and bool(text.strip()))
            raise CallFailed(
                f"gave no {self.name}: the pattern '{self.pattern}' matches nothing in {place}{ending}"
            )
        last = matches[-1]
        word, how = (
            last[last.re.groups] or "",
            f"for {self.name}, by the pattern '{self.pattern}' in {place}",
        )
        if (value := to_number(word)) is None:
            advice = ". Put brackets around the number" * (not last.re.groups)
            raise CallFailed(f"gave '{shorten(word, 40)}' {how}, and that is not a number{advice}")
        if rest := _CUT_OFF.match(text, last.end(last.re.groups)):
            raise CallFailed(
                f"gave '{word}' {how}, which leaves out the '{rest[0]}' after it. Match the whole number, "
                "as (\\S+) does",
                lasting=True,
            )
        return value


def read_outputs(folder: Path, outputs: list[Output]) -> dict[str, Any]:
    """With none declared, standard output is a JSON object of them."""
    if not outputs:
        return json_in(text_of(folder / STDOUT), "its standard output")
    texts = {}
    for each in outputs:
        if not (folder / each.file).is_file():
            there = shorten(", ".join(sorted(path.name for path in folder.iterdir())), 200)
            raise CallFailed(f"wrote no {each.file}, for {each.name}. Its folder has {there}")
        if each.file not in texts:
            texts[each.file] = text_of(folder / each.file)
    return {each.name: each.within(texts[each.file]) for each in outputs}


def json_in(text: str, place: str) -> dict[str, Any]:
    """The last object that begins a line, since a solver may say other things too. A null is NaN."""
    found, end = None, 0
    for start in re.finditer(r"^[ \t]*(?=\{)", text, re.M):
        try:
            if start.end() >= end:
                found, end = json.JSONDecoder().raw_decode(text, start.end())
        except (ValueError, RecursionError):
            continue
    if found is None:
        raise CallFailed(
            f'gave no JSON object in {place}, such as {{"tip": 0.01}}. For other text, give each of '
            "estimand.program.outputs a pattern"
        )
    return {name: float("nan") if value is None else value for name, value in found.items()}


def to_number(text: str) -> float | None:
    word = text.strip().rstrip(",;").replace("\u2212", "-")
    if found := _NUMBER.fullmatch(word):
        return float(f"{found[1]}e{found[2] or found[3] or 0}")
    return float(word) if re.fullmatch(r"[-+]?(nan|inf|infinity)", word, re.I) else None


def text_of(path: Path) -> str:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2)
        file.seek(max(size - _MOST_READ, 0) // 2 * 2)
        encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(start, "utf-8")
        text = file.read().decode(encoding, "replace")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def tail(text: str) -> str:
    """Its last lines, set off from a message."""
    lines = [each.rstrip() for each in text[-20 * _SHOWN_LETTERS :].splitlines() if each.strip()]
    shown = "\n".join(lines[-_SHOWN_LINES:])[-_SHOWN_LETTERS:]
    return "".join(f"  | {line}\n" for line in shown.splitlines())
