"""A sweep's view in MLflow's UI: which runs, columns and charts its link opens with.

The UI keeps a saved view as JSON in a tag of the experiment. One that it cannot read leaves the usual table.
"""

import json
import time
from urllib.parse import quote

from pipeline.tracking.store import Store

_TAG = "mlflow.sharedViewState."
_COLUMNS = {  # with their widths. The first three must fit beside the panels of a small window
    "metrics.`work_ratio`": 110,
    "tags.`verdict`": 90,
    "metrics.`estimate`": 130,
    "tags.`settings`": 280,
    "metrics.`std_error`": 130,
    "metrics.`gain`": 120,
    "metrics.`estimand_ess`": 130,
}
_SECTION = {"uuid": "ours", "name": "Which proposal wins?", "display": True, "columns": 1}
_CHARTED = ("work_ratio", "gain", "estimand_ess")  # which have no units, and so readable ticks


def save_view(store: Store, sweep: str, experiments: list[str]) -> str:
    """Returns its page."""
    charts = [
        {
            "uuid": key,
            "type": "BAR",
            "metricKey": key,
            "metricSectionId": _SECTION["uuid"],
            "isGenerated": False,
        }
        for key in _CHARTED
    ]
    state = {
        "searchFilter": f"tags.sweep = '{sweep}'",
        "orderByKey": "metrics.`work_ratio`",
        "orderByAsc": True,
        "selectedColumns": list(_COLUMNS),
        "columnOrder": list(_COLUMNS),
        "columnWidths": _COLUMNS,
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunCharts": charts,
        "compareRunSections": [_SECTION],
        "isAccordionReordered": True,
    }
    view = {
        "name": f"sweep {sweep}",
        "createdAt": int(1000 * time.time()),
        "state": json.dumps(state),
    }
    for experiment in experiments:
        store.client.set_experiment_tag(experiment, _TAG + sweep, json.dumps(view))
    if len(experiments) == 1:
        return f"experiments/{experiments[0]}/runs?viewStateShareKey={sweep}"
    listed = quote(json.dumps(experiments, separators=(",", ":")), safe=",")
    return f"compare-experiments/s?experiments={listed}&viewStateShareKey={sweep}"
