"""What surrounds a job's calls of its model: the journal, the workers, and what those print and start."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from pipeline import process, terminal
from pipeline.config.build import functions_of
from pipeline.config.options import Job, Options
from pipeline.files import CALLS, JOURNAL, PRINTED, PROGRAM_CALLS, RECORD, WORK
from pipeline.programs.program import Program
from pipeline.reading.calls_table import write_calls
from pipeline.runs.cluster import workers_for
from pipeline.runs.journal import Journal
from pipeline.runs.printing import printing_to
from pipeline.runs.unfinished import Order, claimed, clear
from samplers.methods.problem import Problem, Tuner
from samplers.model.children import ended_with_the_run
from samplers.model.workers import Workers
from samplers.plan import Plan


@contextlib.contextmanager
def journaled(
    job: Job, order: Order, problem: Problem, fingerprints: dict[str, str]
) -> Iterator[Journal]:
    """However the run ends, the answers that it had become a table, and none is lost.

    A job that gets as far as a result stays unfinished until it has all its files.
    """
    with claimed(job.folder, job.origin.is_resumed) as home:
        order.write(job.folder)
        journal = Journal(home / JOURNAL, fingerprints)
        if journal.damaged_bytes:
            terminal.warn(
                f"{journal.path} is damaged. The calls on its damaged lines are made again."
            )
        try:
            yield journal
        except BaseException as error:
            if journal.points:
                kept = f"The answers of {journal.answers:,} calls are kept, for this same model."
                kept = (
                    kept if journal.answers else "A mended model needs a new run. After an outage:"
                )
                error.add_note(f"{kept}\n{terminal.how_to_resume(job.folder)} [KEY=VALUE ...]")
            elif not (isinstance(error, KeyboardInterrupt) and (job.folder / RECORD).exists()):
                with contextlib.suppress(OSError):
                    journal.file.close()
                clear(job.folder)
            raise
        finally:
            with contextlib.suppress(OSError):
                journal.file.close()
            if journal.points:
                with terminal.may_fail(f"{CALLS} could not be written"):
                    others = [e.setting for e in functions_of(problem) if not e.takes_points]
                    write_calls(job.folder / CALLS, journal.path, problem.target.columns, others)


@contextlib.contextmanager
def calling(folder: Path, problem: Problem, plan: Plan, options: Options) -> Iterator[Workers]:
    """The workers. On a budget, what a Python model and its solver print goes to a file."""
    functions = functions_of(problem)
    has_python = any(not each.is_external for each in functions)
    with contextlib.ExitStack() as stack:
        if any(each.is_external for each in functions):
            _clear_kept_calls(folder)
        if has_python and plan.budget and process.is_ours():
            stack.callback(_point_to, folder / PRINTED)
            stack.enter_context(printing_to(folder / PRINTED))
        if functions:
            # A Python model may keep a server, which the next job of a sweep needs after a refusal.
            stack.enter_context(
                ended_with_the_run(KeyboardInterrupt if has_python else BaseException)
            )
        yield stack.enter_context(workers_for(options, plan, has_python))


def warn_of_unused(problem: Problem, plan: Plan) -> None:
    """A setting that does nothing may be a slip, or may be for another job of a sweep."""
    functions = functions_of(problem)
    if plan.reused and not isinstance(problem.declared, Tuner):
        terminal.warn("calls.reuse informs a fit, and this run has none. Use proposal=auto.")
    if (plan.timeout or plan.retries) and not functions:
        terminal.warn(
            "calls.timeout and calls.retries need a model, and this run has only formulas."
        )
    for each in functions:
        if isinstance(each.code, Program):
            for name in sorted(each.names.places.keys() - each.code.uses - (each.wanted or set())):
                terminal.warn(f"No template of {each.label} uses the input {name}.")


def _clear_kept_calls(folder: Path) -> None:
    """Those of an earlier attempt would leave no room for this one's."""
    kept = folder / PROGRAM_CALLS
    for each in (folder / WORK, kept / "first", *kept.glob("failed_[1-9]")):
        shutil.rmtree(each, ignore_errors=True)


def _point_to(printed: Path) -> None:
    if printed.exists():
        terminal.console(stderr=True).print(
            terminal.Text(f"What the model printed is in {terminal.near(printed)}"), soft_wrap=True
        )
