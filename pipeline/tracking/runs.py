"""Logs run folders to MLflow. Names of metrics and artifacts are the same for every method."""

import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param

from pipeline import terminal
from pipeline.catalog import GROUPS
from pipeline.folder import ARTIFACTS, DRAWS, INPUTS, RESULT, Record, to_json, write_text
from pipeline.sweep.leaderboard import work_of
from pipeline.tracking.store import Store
from samplers.basics.errors import shorten
from samplers.basics.result import NUMBERS

_MOST_PARAMS, _PARAM_LENGTH = 100, 500
_LARGEST_DRAWS = 200 * 10**6  # bytes; a larger file stays in the run folder alone


@dataclass(frozen=True)
class Labels:
    """What a sweep adds to one of its runs."""

    name: str | None = None
    tags: dict[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()


def track(records: list[Record], directory: Path, labels: dict[str, Labels] | None = None) -> bool:
    """Log the runs and show the link. If MLflow fails, warn and say how to log them later."""
    try:
        store = Store(directory)
        ids = [_log(store, record, (labels or {}).get(record.uid, Labels())) for record in records]
    except Exception as error:  # the result is safe, and no fault of a store may take it away
        folder = records[0].folder if records[0].sweep is None else records[0].folder.parent
        terminal.warn(
            f"MLflow could not be reached or written ({shorten(error, 160)}). The result is kept. "
            f"Log it later with: python -m pipeline log {shlex.quote(str(terminal.near(folder)))}"
        )
        return False
    experiments = list(dict.fromkeys(experiment for experiment, _ in ids))
    if not store.uri.startswith("http"):
        terminal.show_line("MLflow", "start it with: python -m pipeline ui, and open")
    terminal.show_line(
        "MLflow" * store.uri.startswith("http"), store.link(experiments, [run for _, run in ids])
    )
    return True


def _log(store: Store, record: Record, labels: Labels) -> tuple[str, str]:
    """Log one run, unless the store has it whole already. Returns its experiment and its id."""
    assert record.result is not None
    client, experiment = store.client, store.experiment(record.result.problem)
    run_id = None
    for earlier in client.search_runs([experiment], f"tags.uid = '{record.uid}'"):
        if earlier.info.status == "FINISHED":
            run_id = earlier.info.run_id
        else:
            client.delete_run(earlier.info.run_id)
    if run_id is None:
        run_id = _create(store, experiment, record, labels)
    record.result = replace(record.result, mlflow_run_id=run_id)
    write_text(record.folder / RESULT, to_json(record.result.to_dict()))
    return experiment, run_id


def _create(store: Store, experiment: str, record: Record, labels: Labels) -> str:
    result, client = record.result, store.client
    assert result is not None
    notes = "\n".join(
        [result.problem, *(f"{each.code}: {each.message}" for each in result.findings)]
    )
    tags = {
        "uid": record.uid,
        "verdict": result.verdict,
        "findings": ", ".join(finding.code for finding in result.findings),
        "command": record.command()[:5000],
        "mlflow.note.content": re.sub("(?m)^", "    ", notes)[:5000],  # indented, so not Markdown
        **{f"version.{name}": version for name, version in record.versions.items()},
        **labels.tags,
    }
    started = int(record.started * 1000)
    status, run_id = "KILLED", None
    try:
        run_id = client.create_run(
            experiment, started, tags, (labels.name or _name(record))[:250]
        ).info.run_id
        client.log_batch(run_id, list(_metrics(record, started)), _params(record))
        client.log_text(run_id, to_json(replace(result, mlflow_run_id=run_id).to_dict()), RESULT)
        for path in (
            *(record.folder / name for name in ARTIFACTS if name != RESULT),
            *labels.files,
        ):
            if path.is_file() and not (path.name == DRAWS and path.stat().st_size > _LARGEST_DRAWS):
                client.log_artifact(run_id, str(path))
        if (record.folder / INPUTS).is_dir():
            client.log_artifacts(run_id, str(record.folder / INPUTS), INPUTS)
        status = "FINISHED"
        return run_id
    finally:
        # An interrupt may come after the run is made and before its id is known here.
        made = [] if run_id else client.search_runs([experiment], f"tags.uid = '{record.uid}'")
        for each in [run_id] if run_id else [run.info.run_id for run in made]:
            client.set_terminated(each, status, started + int(1000 * result.seconds))


def _name(record: Record) -> str:
    """The method, the proposal as it was used, and what else the command changed."""
    assert record.result is not None
    words = [record.choices["method"]]
    if (used := record.result.proposal) is not None:
        numbers = (f"{k}={v:.4g}" for k, v in used.items() if isinstance(v, float))
        words.append(f"{record.choices['proposal']}({', '.join(numbers)})".removesuffix("()"))
    own = ("method.", "n=", "rtol=", "budget=", "replicates=", "proposal.params", "proposal.name")
    words += [word for word in record.overrides if word.startswith(own)]
    return f"{' '.join(words)} seed={record.settings['seed']} #{record.uid[:4]}"


def _metrics(record: Record, time: int) -> Iterator[Metric]:
    result = record.result
    assert result is not None
    numbers = {name: getattr(result, name) for name in NUMBERS}
    numbers |= {"work": work_of(result)} | {
        f"replicates.{k}": v for k, v in (result.replicates or {}).items()
    }
    yield from (
        Metric(name, float(value), time, 0) for name, value in numbers.items() if value is not None
    )
    for n, *values in record.trace:
        for name, value in zip(("estimate", "ci_low", "ci_high"), values, strict=True):
            if n is not None and value is not None:
                yield Metric(f"running_{name}", value, time, int(n))


def _params(record: Record) -> list[Param]:
    assert record.result is not None
    given: dict[str, Any] = {
        key: record.settings.get(key)
        for key in ("n", "seed", "budget", "replicates", "rtol", "audit", *GROUPS)
    }
    choices = dict(record.choices)
    if record.result.proposal is None:
        choices["proposal"], given["proposal"] = "none", {}
    else:
        given["proposal"] = given["proposal"] | record.result.proposal
    params: dict[str, str] = {}
    for key, value in [*choices.items(), *_flatten(given)]:
        safe = re.sub(r"[^A-Za-z0-9_.-]", lambda found: f"_u{ord(found[0]):x}", key)[:240]
        params[safe] = (value if isinstance(value, str) else json.dumps(value))[:_PARAM_LENGTH]
    return [Param(key, value) for key, value in list(params.items())[:_MOST_PARAMS]]


def _flatten(nested: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in nested.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif value is not None and key != "_target_":
            yield f"{prefix}{key}", value
