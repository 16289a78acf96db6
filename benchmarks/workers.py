"""How much sooner eight workers make the calls of a slow model, in processes and on Dask.

    python -m benchmarks.workers

The model sleeps 50 ms, so the figure does not depend on the number of cores. It is the time from the
start of the first call to the end of the last.
"""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import pipeline
from benchmarks.tables import print_table

MODEL = """\
import math, time

def margin(load, span, strength):
    started = time.time()
    time.sleep(0.05)
    with open({log!r}, "a") as log:
        log.write(f"{{started}} {{time.time()}}\\n")
    return strength - load * math.sqrt(span)
"""
INPUTS = "{load: {name: gumbel_r, mean: 10, sd: 1.5}, span: {name: norm, mean: 4, sd: 0.2}, "
INPUTS += "strength: {name: lognorm, mean: 42, cv: 0.1}}"
WORDS = ["target=joint", f"target.inputs={INPUTS}", "method=importance", "estimand=probability"]
WORDS += [
    "estimand.function=model.py:margin",
    "budget=2000",
    "plots=false",
    "tracking.enabled=false",
]


def timed(log: Path, *words: str) -> tuple[float, object]:
    log.write_text("")
    result = pipeline.run([*WORDS, *words])
    assert not isinstance(result, list)
    return float(np.ptp(np.loadtxt(log))), replace(result, seconds=0)


if __name__ == "__main__":
    import distributed

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        log = Path(folder, "calls.txt")
        Path("model.py").write_text(MODEL.format(log=str(log)))
        found = {"one worker": timed(log), "8 processes": timed(log, "processes=true", "workers=8")}
        local = {"host": "127.0.0.1", "dashboard_address": None}
        with distributed.LocalCluster(n_workers=8, threads_per_worker=1, **local) as cluster:
            found["8 Dask workers"] = timed(log, f"dask={cluster.scheduler_address}")
    alone, expected = found["one worker"]
    rows = (
        [name, seconds, alone / seconds, result == expected]
        for name, (seconds, result) in found.items()
    )
    print_table(["calls made by", "seconds", "times as fast", "same bits"], rows)
