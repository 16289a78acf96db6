"""A run's own copies of the calls that it reuses. Their folders may go on, or be this one."""

import json
import shutil

from pipeline.config.build import Builder, InputFile, functions_of
from pipeline.config.earlier import Source, sources_of
from pipeline.config.options import Job
from pipeline.files import REUSED, UNFINISHED
from pipeline.reading.reused_calls import read_calls
from samplers import Refusal
from samplers.methods.problem import Problem
from samplers.model.reuse import EarlierCalls

_LIST = "sources.json"


class Reuse:
    """Reads the calls at once, and copies their files only with `keep`, when the folder is the run's."""

    def __init__(
        self, job: Job, builder: Builder, problem: Problem, fingerprints: dict[str, str]
    ) -> None:
        self.home, self.builder = job.folder / UNFINISHED / REUSED, builder
        if job.origin.is_resumed and (self.home / _LIST).is_file():
            builder.inputs.pop(("calls", "reuse"), None)
            listed = json.loads((self.home / _LIST).read_bytes())
            self.sources = [Source(label, self.home / name) for label, name in listed]
        else:
            self.sources = sources_of(builder, problem, fingerprints)
        functions = [each for each in functions_of(problem) if not each.is_occasional]
        if self.sources and not all(each.takes_points for each in functions):
            raise Refusal(
                "calls.reuse cannot serve a model of PyMC or NumPyro. To take up an earlier fit, use "
                "proposal=fitted proposal.file=FOLDER."
            )
        columns = problem.target.columns
        self.calls: tuple[EarlierCalls, ...] = tuple(
            calls
            for label, file in self.sources
            for calls in read_calls(file, label, functions, columns, fingerprints)
        )
        self.contents = [file.read_bytes() for _, file in self.sources]

    def keep(self) -> None:
        shutil.rmtree(self.home, ignore_errors=True)
        if not self.sources:
            return
        listed = [(label, f"{k}/{file.name}") for k, (label, file) in enumerate(self.sources)]
        for (_, name), data in zip(listed, self.contents, strict=True):
            (self.home / name).parent.mkdir(parents=True)
            (self.home / name).write_bytes(data)
        (self.home / _LIST).write_text(json.dumps(listed), encoding="utf-8")
        self.builder.inputs["calls", "reuse"] = [
            InputFile((self.home / n).absolute(), []) for _, n in listed
        ]
