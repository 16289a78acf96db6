"""A formula in a model's named outputs, beside the inputs."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from samplers.core import settings
from samplers.core.arrays import Array, as_rows
from samplers.core.errors import Refusal, nearest
from samplers.core.names import Names
from samplers.distributions.base import Target
from samplers.model.external import External
from samplers.model.formula import Formula
from samplers.model.formula.events import Event
from samplers.model.formula.tokens import tokenize
from samplers.model.function import parameters_of
from samplers.model.model import Model

_ANY_SIZE = 10**6  # of an output that the formula indexes, until its true size is known


class Part(NamedTuple):
    """One of several quantities: a formula or a function, and which `entry` of it if it is a vector.

    `siblings` are the formulas of them all, and `length` is that of the vector, as far as it is known.
    """

    text: Any
    entry: int | None = None
    siblings: tuple[Any, ...] = ()
    length: int | None = None

    @classmethod
    def of(cls, given: Any) -> "Part":
        return given if isinstance(given, Part) else cls(given)


class VectorAnswer(Exception):
    """The model's first answer shows that a quantity is a vector, so the run must begin again."""

    def __init__(self, outputs: Names) -> None:
        super().__init__(outputs)
        self.outputs = outputs


def params_in(text: Any, params: dict[str, Any]) -> dict[str, Any]:
    """Those that a formula names. The others may be a function's, and no numbers."""
    used = {token.text for token in tokenize(str(text))}
    return {name: value for name, value in params.items() if name in used}


class OfOutputs:
    """The outputs' sizes are known only once the model has answered, so the formula is read twice:
    at once, on a guess, to refuse a slip before any call; and again when they are known.
    """

    def __init__(
        self, target: Target, text: Any, params: dict[str, Any], setting: str = "estimand.of"
    ) -> None:
        self.target, self.part, self.setting = target, Part.of(text), setting
        tokens, together = tokenize(str(self.part.text)), " ".join(map(str, self.part.siblings))
        self.used = {token.text for token in tokens if token.kind == "name"}
        self.wanted = self.used | {token.text for token in tokenize(together)}
        self.params = params_in(self.part.text, params)
        guessed: dict[str, int | None] = {}
        for token, after in itertools.pairwise(tokens):
            is_known = token.text in self.params or token.text in target.names.places
            if token.kind == "name" and after.text != "(" and not is_known:
                guessed[token.text] = _ANY_SIZE if after.text == "[" else guessed.get(token.text)
        self.guess = self.with_outputs(Names(tuple(guessed.items())))
        self.known: Formula | None = None

    def params_for(
        self, code: Callable[..., Any], params: dict[str, Any], other: "OfOutputs"
    ) -> dict[str, Any]:
        """Those that the function names. One that neither it nor a formula names is a slip."""
        named: Any = code.uses if isinstance(code, External) else parameters_of(code)
        if any(each.kind is each.VAR_KEYWORD for each in parameters_of(code).values()):
            return params
        settings.mapping(
            "estimand.params",
            params,
            sorted({*named, *(params.keys() & self.wanted), *other.params}),
        )
        return {name: value for name, value in params.items() if name in named}

    def read(self, model: Model, points: Array, answers: Array) -> tuple[Array, Array, Array]:
        """The values, the margin (NaN if there is none), and where the model failed."""
        own = [at for name, at in (model.outputs or Names()).places.items() if name in self.used]
        failed: Any = np.isnan(
            np.column_stack([answers[:, at] for at in own]) if own else answers
        ).any(axis=1)
        if model.outputs is None or failed.all():
            return np.full(len(points), np.nan), np.full(len(points), np.nan), failed
        formula, rows = self._formula(model), np.hstack([as_rows(points), answers])
        return formula(rows), formula.margin(rows), failed

    def event(self, model: Model) -> Event | None:
        """Of the inputs and the outputs side by side. None until the model has answered."""
        return None if model.outputs is None else self._formula(model).event

    def _formula(self, model: Model) -> Formula:
        if self.known is None:
            assert model.outputs is not None
            offered = f"{model.label} returns {', '.join(model.offered) or 'no numbers'}."
            for name in model.outputs.places.keys() & {*self.target.names.places, *self.params}:
                raise Refusal(f"{offered} Its {name} is also an input or in params. Rename one.")
            if not model.outputs:
                guess = nearest(next(iter(self.guess.outputs.places), ""), model.offered)
                raise Refusal(f"{offered} {self.guess.label} uses none of them. {guess}")
            try:
                known = self.with_outputs(model.outputs)
            except Refusal as refusal:
                raise Refusal(f"{refusal}\n{offered}") from None
            if known.length != self.part.length:
                raise VectorAnswer(model.outputs)
            self.known = known
        return self.known

    def with_outputs(self, outputs: Names) -> Formula:
        entry = self.part.entry or 0 if self.setting == "estimand.of" else None
        return self.target.formula(self.setting, self.part.text, self.params, outputs, entry)
