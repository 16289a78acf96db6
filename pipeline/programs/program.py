"""One call of a program: a folder of its own, the filled templates, the command, and the outputs."""

import contextlib
import os
import shutil
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.files import PROGRAM_CALLS, WORK
from pipeline.programs.outputs import STDERR, STDOUT, Output, read_outputs, tail, text_of
from pipeline.programs.templates import Template
from samplers.model.children import end_marked, own_mark
from samplers.model.external import CallFailed, External
from samplers.model.function import timed_out

_FAILED = [f"failed_{number}" for number in range(1, 6)]  # the folders that are kept
_FIRST = ["first"]


@dataclass(frozen=True)
class Program(External):
    """`templates` and `files` are by their paths in a call's folder. `home` is the run's folder."""

    name: str
    uses: frozenset[str]
    command: list[Template]
    templates: dict[str, tuple[Template, int]]  # with their permissions
    files: dict[str, Path]
    outputs: list[Output]
    home: Path

    def __call__(self, values: dict[str, Any], timeout: float | None) -> dict[str, Any]:
        folder = None
        try:
            (self.home / WORK).mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(dir=self.home / WORK))
            words = [each.filled(values) for each in self.command]
            self._fill(folder, values)
            return self._answer(folder, words, timeout)
        except OSError as error:
            problem = f"{error.strerror}: {error.filename or folder}"
            raise CallFailed(f"could not be started. {problem}", lasting=True) from None
        finally:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)

    def _fill(self, folder: Path, values: dict[str, Any]) -> None:
        for name, path in self.files.items():
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / name)
        for name, (template, mode) in self.templates.items():
            (folder / name).unlink(missing_ok=True)  # its copy may be read-only
            template.write(folder / name, values)
            (folder / name).chmod(mode)

    def _answer(self, folder: Path, words: list[str], timeout: float | None) -> dict[str, Any]:
        try:
            _run(words, folder, timeout)
            found = read_outputs(folder, self.outputs)
        except CallFailed as failure:
            said = "".join(tail(text_of(folder / name)) for name in (STDOUT, STDERR))
            text = str(failure) + ("" if str(failure).endswith("\n") else ". ")
            text += f"It said:\n{said}" if said else "It said nothing. "
            kept = self._keep(folder, _FAILED) or self.home / PROGRAM_CALLS
            raise CallFailed(f"{text}See {kept}", failure.lasting) from None
        self._keep(folder, _FIRST)
        return found

    def _keep(self, folder: Path, names: list[str]) -> Path | None:
        """Under the first of these names that is free. Workers may race for it."""
        for name in names:
            if not (place := self.home / PROGRAM_CALLS / name).exists():
                with contextlib.suppress(OSError):
                    place.parent.mkdir(exist_ok=True)
                    return folder.rename(place)
        return None


def _run(words: list[str], folder: Path, timeout: float | None) -> None:
    """In a session of its own, so that Ctrl-C stops the run and is not taken for a failed call."""
    mark, is_late = own_mark(), threading.Event()
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env={**os.environ, mark: "1", "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            start_new_session=True,
        )

    def end() -> None:
        is_late.set()
        end_marked(mark)
        process.kill()

    # A wait with a time limit would poll, and add up to 50 ms to each call.
    timer = threading.Timer(timeout or 0, end)
    if timeout:
        timer.start()
    try:
        status = process.wait()
    finally:
        timer.cancel()
    if timeout:
        timer.join()  # or it might end this thread's next call
    if timeout and is_late.is_set():
        raise CallFailed(timed_out(timeout))
    if status:
        raise CallFailed(
            f"exited with status {status}" if status > 0 else f"was killed by signal {-status}"
        )
