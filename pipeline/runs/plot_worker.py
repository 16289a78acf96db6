"""Has the plots painted by a second process, while this one opens MLflow or runs the next job.

Whatever that process cannot do, for any reason, is done here after all.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from pipeline import terminal
from pipeline.process import claim_process, importing, is_ours
from pipeline.runs.folder import CALLS, Record
from pipeline.runs.owning import files_of
from pipeline.runs.unfinished import clear, has_answers
from samplers.core.limits import all_cores

if TYPE_CHECKING:
    from samplers.run import Outcome

_MOST_WAITING, _MOST_BYTES = 8, 10**8  # jobs, and their draws; past either, this process paints too
_DONE = b"+"


class Easel:
    """A copy that is sent to a launcher's worker paints for itself."""

    def __init__(self, may_share: bool = True) -> None:
        self.may_share = may_share and is_ours()
        self.helper: subprocess.Popen[bytes] | None = None
        self.courier = ThreadPoolExecutor(1)
        self.sent: list[tuple[Future[bool], bytes, Record]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Easel, (False,)

    def set_up(self) -> None:
        """Early, so that the helper has imported Matplotlib when it is needed."""
        if self.may_share and all_cores() > 1:
            with contextlib.suppress(OSError):
                self.helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ
                    | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                )

    def paint(self, outcome: "Outcome", record: Record, has_code: bool) -> None:
        """Now, or by the end of `wait`. A job that `has_code` of the user's stays in this process."""
        while self.sent and self.sent[0][0].done():
            self._collect()
        has_room = (
            len(self.sent) < _MOST_WAITING and sum(len(each[1]) for each in self.sent) < _MOST_BYTES
        )
        if self.helper and has_room and not has_code and (parcel := _packed(outcome)):
            self.sent.append((self.courier.submit(self._send, parcel, record), parcel, record))
        else:
            _paint_here(outcome, record)

    def wait(self) -> None:
        while self.sent:
            self._collect()

    def close(self) -> None:
        """End the helper. Whatever it had not finished is left to `wait`."""
        if helper := self.helper:
            helper.kill()
            self.courier.shutdown()
            helper.communicate()
            self.helper = None

    def _send(self, parcel: bytes, record: Record) -> bool:
        assert self.helper and self.helper.stdin and self.helper.stdout
        try:
            pickle.dump((parcel, record), self.helper.stdin)
            self.helper.stdin.flush()
            return self.helper.stdout.read(1) == _DONE
        except OSError:
            return False

    def _collect(self) -> None:
        answer, parcel, record = self.sent.pop(0)
        if answer.result():
            conclude(record)
        else:
            _paint_here(pickle.loads(parcel), record)


def conclude(record: Record) -> None:
    """List a job's files, once they are all written: one that turns up later is the user's."""
    with contextlib.suppress(OSError):
        record.files = files_of(record)
        record.write(with_result=False)
    if CALLS in (record.files or ()) or not has_answers(record.folder):
        clear(record.folder)


def _packed(outcome: "Outcome") -> bytes | None:
    import cloudpickle

    try:
        return cloudpickle.dumps(outcome)
    except (TypeError, pickle.PicklingError):
        return None


def _paint_here(outcome: "Outcome", record: Record) -> None:
    with terminal.may_fail("The plots could not be drawn"):
        with importing():
            from samplers.views.plots import painters

        for name, paint in painters(outcome, record.sweep is not None).items():
            with terminal.may_fail(f"{name}.png could not be drawn"):
                paint(record.folder / f"{name}.png")
    conclude(record)


def _serve() -> None:
    """The helper's whole life. An error ends it, as does the end of its input."""
    claim_process()
    with importing():
        from samplers.views.plots import painters
    while True:
        parcel, record = pickle.load(sys.stdin.buffer)
        for name, paint in painters(pickle.loads(parcel), record.sweep is not None).items():
            paint(record.folder / f"{name}.png")
        os.write(sys.stdout.fileno(), _DONE)


if __name__ == "__main__":
    _serve()
