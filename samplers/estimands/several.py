"""Several quantities from one declaration: a mapping of formulas, a vector, or a list of levels."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from samplers.core import settings
from samplers.core.errors import Refusal, shorten
from samplers.core.limits import MAX_QUANTITIES
from samplers.core.names import Names
from samplers.distributions.base import Target
from samplers.estimands.base import Estimand
from samplers.estimands.outputs import OfOutputs, Part
from samplers.model.blame import name_of
from samplers.model.formula import Formula
from samplers.model.function import ANSWER

_EXAMPLE = '{"first": "x", "second": "x^2"}'  # valid in YAML and in Python


class Row(NamedTuple):
    """One of several quantities. `place` is the name and the value of the number that tells it apart."""

    name: str
    estimand: Estimand
    place: tuple[str, float] | None = None


class _Entry(NamedTuple):
    name: str
    part: Part
    place: tuple[str, float] | None = None


@dataclass(frozen=True)
class Declared:
    """An estimand as the user wrote it: `make(target, **given)`, which may stand for several."""

    make: Callable[..., Estimand]
    target: Target
    given: dict[str, Any]

    @cached_property
    def rows(self) -> list[Row]:
        """In the order written. A lone quantity has no name."""
        return self.rows_for(None)

    def rows_for(self, outputs: Names | None) -> list[Row]:
        """`outputs` are the model's, once it has answered."""
        levels: Any = self.given.get("p")
        is_ours = inspect.isclass(self.make) and self.make.__module__.startswith("samplers.")
        entries = list(self._entries(outputs)) if is_ours else []
        if not (is_ours and (entries or settings.is_list(levels))):
            return [Row("", self.make(self.target, **self.given))]
        if not settings.is_list(levels):
            rows = (Row(name, self._made(of=part), place) for name, part, place in entries)
            return _checked(len(entries), rows)
        levels = [settings.number("estimand.p", p, above=0, below=1) for p in levels]
        parts = [(f"{name}, ", {"of": part}) for name, part, _ in entries] or [("", {})]
        rows = (
            Row(f"{name}p={p:.12g}", self._made(p=p, **own), None if entries else ("p", p))
            for name, own in parts
            for p in levels
        )
        return _checked(len(parts) * len(levels), rows)

    def _made(self, **own: Any) -> Estimand:
        return self.make(self.target, **self.given | own)

    def _entries(self, outputs: Names | None) -> Iterator[_Entry]:
        """None for a quantity that is one number."""
        default = inspect.signature(self.make).parameters.get("of")
        of = self.given.get("of", default and default.default)
        if code := of if callable(of) else self.given.get("function"):
            length = dict(outputs.sizes)[ANSWER] if outputs else None
            yield from (_Entry(f"{name_of(code)}[{j}]", Part(of, j)) for j in range(length or 0))
        elif isinstance(of, Mapping):
            if not of or "" in of:
                raise Refusal(f"estimand.of needs a name for each formula, as in {_EXAMPLE}.")
            if any(map(callable, of.values())):
                raise Refusal(
                    "estimand.of can name only formulas. Give one function that returns a mapping as "
                    f"model, and use its outputs in the formulas, as in {_EXAMPLE}."
                )
            for name, text in of.items():
                yield from self._of_a_formula(text, tuple(of.values()), outputs, str(name))
        elif settings.is_list(of):
            raise Refusal(
                f"estimand.of={shorten(of)} is a list. Name each formula, as in {_EXAMPLE}."
            )
        elif of is not None:
            yield from self._of_a_formula(of, (of,), outputs, None)

    def _of_a_formula(
        self, text: Any, siblings: tuple[Any, ...], outputs: Names | None, name: str | None
    ) -> Iterator[_Entry]:
        params = settings.mapping("estimand.params", self.given.get("params"))
        formula = self._formula(text, params, outputs)
        if formula.length is None:
            yield from [_Entry(name, Part(text, None, siblings))] if name is not None else []
            return
        _require_few(formula.length)
        firsts = {key: values[0] for key, values in formula.lists.items()}
        has_vector = self._formula(text, params | firsts, outputs).length is not None
        for j in range(formula.length):
            listed = {key: values[j] for key, values in formula.lists.items()}
            head = self._entry_name(formula, name, j) if has_vector else name
            words = filter(None, [head, *(f"{key}={value:.12g}" for key, value in listed.items())])
            place = None if has_vector else next(iter(listed.items()))
            yield _Entry(", ".join(words), Part(text, j, siblings, formula.length), place)

    def _formula(self, text: Any, params: dict[str, Any], outputs: Names | None) -> Formula:
        if self.given.get("model") is None:
            return self.target.formula("estimand.of", text, params, entry=0)
        guessing = OfOutputs(self.target, Part(text, 0), params)
        return guessing.with_outputs(outputs) if outputs else guessing.guess

    def _entry_name(self, formula: Formula, name: str | None, j: int) -> str:
        if name is None and formula.text == "x" and not self.target.names.places.get("x"):
            return self.target.columns[j]
        text = formula.text if formula.text.isidentifier() else f"({formula.text})"
        return f"{text if name is None else name}[{j}]"


def _require_few(count: int) -> None:
    if not 0 < count <= MAX_QUANTITIES:
        raise Refusal(
            f"The estimand has {count:,} quantities, and a run takes from 1 to {MAX_QUANTITIES:,}. Ask for "
            "some of them, or reduce a vector with sum, mean or max."
        )


def _checked(count: int, rows: Iterator[Row]) -> list[Row]:
    _require_few(count)
    found = list(rows)
    if repeated := [
        name for name, times in Counter(row.name for row in found).items() if times > 1
    ]:
        raise Refusal(f"The estimand asks for {shorten(repeated[0])} twice. List each value once.")
    return found
