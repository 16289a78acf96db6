"""Where the user wants a run: by our keys, or else by MLflow's own variables and its active run."""

import json
import os
from dataclasses import dataclass

import mlflow

from pipeline.config.options import Tracking
from pipeline.runs.folder import Record
from pipeline.tracking.store import Store
from samplers import Refusal

_PARENT, _NAME = "mlflow.parentRunId", "mlflow.runName"


@dataclass(frozen=True)
class TrackingOptions:
    experiment: str  # its id
    run_name: str | None
    tags: dict[str, str]

    @classmethod
    def of(cls, record: Record, store: Store) -> "TrackingOptions":
        assert record.result is not None
        keys = Tracking.read(record.settings["tracking"] | {"enabled": True}) or Tracking()
        active = mlflow.active_run()
        parent = active.info.run_id if active else os.environ.get("MLFLOW_RUN_ID")
        tags = ({_PARENT: parent} if parent else {}) | _context() | keys.tags
        if name := keys.experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME"):
            experiment = store.named_experiment(name)
        elif _PARENT in tags and (active or not os.environ.get("MLFLOW_EXPERIMENT_ID")):
            experiment = store.client.get_run(tags[_PARENT]).info.experiment_id
        else:
            given = os.environ.get("MLFLOW_EXPERIMENT_ID")
            experiment = given or store.experiment(record.result.problem)
        run_name = tags.pop(_NAME, None)
        return cls(experiment, keys.run_name or run_name, tags)


def _context() -> dict[str, str]:
    try:
        tags = json.loads(os.environ.get("MLFLOW_RUN_CONTEXT") or "{}")
        return {str(key): str(value) for key, value in tags.items()}
    except (ValueError, AttributeError) as error:
        raise Refusal("MLFLOW_RUN_CONTEXT must be a JSON object of tags") from error
