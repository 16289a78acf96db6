"""The command: its help, its verbs, and its exit codes."""

import contextlib
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from samplers import Refusal

if TYPE_CHECKING:
    from pipeline.folder import Done

REFUSED, CRASHED, INTERRUPTED = 2, 1, 130

_USAGE = """\
proposal-lab: choose how to sample, and learn whether to believe the number.

  python -m pipeline +experiment=truncnorm_c3
  python -m pipeline +experiment=truncnorm_c3 target.c=5 proposal.rate=auto
  python -m pipeline -m +experiment=truncnorm_c3 proposal.rate=0.5,1,2,3.3,6
  python -m pipeline target=formula 'target.pdf=exp(-x^4)' method=inverse_cdf estimand=variance
  python -m pipeline --config-dir my_conf +experiment=mine

  python -m pipeline ui [PORT]        open the runs in MLflow
  python -m pipeline log FOLDER...    log run or sweep folders that MLflow missed
  python -m pipeline repeat FOLDER    run a run folder's job again, bit for bit
  python -m pipeline resume FOLDER    finish a run or a sweep that was stopped

Choose an option with group=name, and change its settings with group.setting=value.
Add --cfg job to see the config without running it, and see --hydra-help for Hydra's own flags."""


def main(words: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a formula may hold what the terminal cannot
            stream.reconfigure(errors="replace")
    try:
        return _dispatch(sys.argv[1:] if words is None else words)
    except Refusal as refusal:
        print(f"Refused: {refusal}", *getattr(refusal, "__notes__", ()), sep="\n", file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt as interrupt:
        print("Interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return INTERRUPTED


def _dispatch(words: list[str]) -> int:
    if {"-h", "--help"} & set(words):
        with contextlib.suppress(BrokenPipeError):
            print(_help(words), flush=True)
        return 0
    match words:
        case ["ui", *port]:
            from pipeline.tracking.ui import serve

            return serve(*port[:1])
        case ["log", *folders]:
            from pipeline.tracking.later import log_folders

            log_folders([Path(folder) for folder in folders])
            return 0
        case ["repeat"]:
            raise Refusal("repeat needs a run folder, such as outputs/runs/2025-01-31_12-00-00.")
    return CRASHED if carry_out(words).crashed else 0


def carry_out(words: list[str]) -> "Done":
    """The words that run something."""
    if words[:1] == ["resume"]:
        from pipeline.resume import resume

        return resume(words[1:])
    from pipeline.launch import launch

    return launch(words)


def _help(words: list[str]) -> str:
    from pipeline.catalog import GROUPS, Catalog, split_folders

    catalog = Catalog(split_folders(words)[0])
    lines = [_USAGE]
    for group in (*GROUPS, "experiment"):
        lines.append(f"\n{'+' * (group == 'experiment')}{group}=")
        for name in catalog.options(group):
            keys = ", ".join(catalog.settings(group, name)) if group in GROUPS else ""
            lines.append(f"  {name:<21} {catalog.summary(group, name)}")
            lines += [f"  {'':<21}   settings: {keys}"] * bool(keys)
    lines.append("\nother keys (with their defaults):")
    return "\n".join([*lines, *(f"  {line}" for line in catalog.general_keys())])
