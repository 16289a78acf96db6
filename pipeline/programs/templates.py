"""Fills a solver's input files, and its command's words, with one point's values."""

import codecs
import functools
import math
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import jinja2.meta

from pipeline.reading.text import read_bytes
from samplers import Refusal
from samplers.core.errors import nearest, shorten
from samplers.core.limits import MAX_FILE_BYTES
from samplers.model.external import CallFailed

_MATH = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "pi")}
_AS_IT_IS = "surrogateescape"  # a deck's other bytes pass through, whatever their encoding


@dataclass(frozen=True)
class Template:
    """`source` names it in messages."""

    source: str
    text: str

    @classmethod
    def read(cls, path: Path) -> "Template":
        """Few solvers know a byte-order mark or UTF-16, so those become plain UTF-8."""
        data = read_bytes(path, MAX_FILE_BYTES)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return cls(path.name, data.decode("utf-16", "replace"))
        return cls(path.name, data.removeprefix(codecs.BOM_UTF8).decode("utf-8", _AS_IT_IS))

    def names(self, known: list[str]) -> set[str]:
        """Those of the `known` inputs and params that it uses. Refuses any other name, and bad syntax."""
        try:
            tree = _environment("\n").parse(self.text)
            used = jinja2.meta.find_undeclared_variables(tree)
        except jinja2.TemplateSyntaxError as error:
            raise Refusal(
                f"estimand.program: {self.source}, line {error.lineno}: {error.message} Write a value as "
                "{{ name }}, and put text that is no template between {% raw %} and {% endraw %}."
            ) from None
        for node in tree.find_all(jinja2.nodes.Name):
            if node.name in used - {*known, *_MATH}:
                raise Refusal(
                    f"estimand.program: {self.source}, line {node.lineno}: {node.name} is neither an input "
                    f"nor in estimand.params. {nearest(node.name, known)}"
                )
        return used & set(known)

    def filled(self, values: dict[str, Any]) -> str:
        try:
            return _compiled(self.text).render(_MATH | values)
        except (ArithmeticError, ValueError, TypeError, LookupError, jinja2.TemplateError) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {each.lineno}" for each in frames if each.filename == "<template>"]
            raise CallFailed(
                f"could not fill in {self.source}{''.join(lines[-1:])}: {shorten(error, 200)}",
                lasting=not isinstance(error, ArithmeticError | ValueError),
            ) from None

    def write(self, path: Path, values: dict[str, Any]) -> None:
        path.write_bytes(self.filled(values).encode("utf-8", _AS_IT_IS))


@functools.cache
def _environment(newline: Any) -> jinja2.Environment:
    return jinja2.Environment(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, newline_sequence=newline
    )


@functools.lru_cache(256)
def _compiled(text: str) -> jinja2.Template:
    return _environment("\r\n" if "\r\n" in text else "\n").from_string(text)
