"""What the evaluator asks of the application: to keep the answers, and to tell the user of the calls."""

from collections.abc import Iterator, Sequence

from samplers.model.function import Call, Function, Reply


class Ledger:
    """Where answers are kept. The library keeps none; the application writes them to disk."""

    def recall(self, function: Function, call: Call) -> Reply | None:
        """The reply that an earlier attempt at this run had to the same call."""
        return None

    def is_left_by(self, function: Function, calls: Sequence[Call]) -> bool:
        """Whether these calls, which it could not recall, show that the run has left that attempt's path."""
        return False

    def unused(self) -> Iterator[tuple[str, Call, Reply]]:
        """The earlier attempt's calls that were not recalled, by their function's setting. Only once."""
        yield from ()

    def record(self, function: Function, call: Call, reply: Reply) -> None:
        """A reply has just arrived."""

    def doubt(self, function: Function, calls: Sequence[Call], is_outage: bool) -> None:
        """The run is over, perhaps because these calls failed. A later attempt should try them again."""


class Observer:
    """Told of the calls as they are made."""

    def called(self, done: int, expected: int, seconds_left: float | None) -> None:
        """Another call is answered. The time is known only for a slow model."""

    def warned(self, message: str) -> None:
        """Of something that the user may want to stop the run for."""
