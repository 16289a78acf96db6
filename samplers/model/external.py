"""A model that runs outside Python. The library starts no program: the application supplies one."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from samplers.core.arrays import Array
from samplers.core.errors import Refusal
from samplers.model.function import Form, Function, Reply


class CallFailed(Exception):
    """Its text ends the sentence "It ...". A `lasting` fault is not the point's, and stops the run."""

    def __init__(self, text: str, lasting: bool = False) -> None:
        super().__init__(text)
        self.lasting = lasting


class External(ABC):
    """It takes one point, ends its own calls, and may be called from several threads at once."""

    name: str
    uses: frozenset[str]  # the names of the inputs and params that it reads

    @abstractmethod
    def __call__(self, values: dict[str, Any], timeout: float | None) -> dict[str, Any]:
        """Its outputs by name. Raises `CallFailed`."""


@dataclass(frozen=True)
class ExternalFunction(Function):
    code: External
    is_external: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self)["home"] = None
        for name in self.params.keys() & self.names.places.keys():
            raise Refusal(f"{self.label}: {name} is an input, so params needs another name for it.")

    @property
    def name(self) -> str:
        return self.code.name

    @property
    def label(self) -> str:
        return f"estimand.program={self.name}"

    def call(self, form: Form, rows: Array, timeout: float | None = None) -> Reply:
        started = time.perf_counter()
        try:
            returned = self.code(self._values(rows[0]) | self.params, timeout)
        except CallFailed as failure:
            return Reply({}, str(failure), failure.lasting, time.perf_counter() - started)
        return self._reply(returned, Form.POINT, 1, time.perf_counter() - started)

    def _values(self, row: Array) -> dict[str, Any]:
        """Plain numbers and lists of them, which print with every digit."""
        places = self.names.places or {"x": 0 if len(row) == 1 else slice(None)}
        return {
            name: (row[at].astype(int) if name in self.names.whole else row[at]).tolist()
            for name, at in places.items()
        }
