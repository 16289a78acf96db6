"""What a call of `estimand.program` costs beside `subprocess.run`, and what eight workers gain.

    python -m benchmarks.programs

The first is for a trivial program with one worker: the time between the starts of neighboring calls, at the
median, and the whole run's time for each call. The second is for one that sleeps, so that it does not depend
on the number of cores.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import pipeline
from benchmarks.tables import print_table
from benchmarks.workers import INPUTS

SCRIPT = """\
date +%s.%N >> "$1"
[ "$2" = 0 ] || sleep "$2"
awk '{ printf "margin %.12g\\n", $3 - $1 * sqrt($2) }' deck
"""
DECK = "{{ load }} {{ span }} {{ strength }}\n"
EXPERIMENT = """\
defaults: [override /target: joint, override /method: importance, override /estimand: probability]
target: {{inputs: {inputs}}}
estimand:
  program:
    command: [sh, {home}/solve.sh, {home}/starts, '{{{{ nap }}}}']
    templates: [deck]
    outputs: {{margin: {{pattern: 'margin (\\S+)'}}}}
  of: margin < 0
plots: false
tracking: {{enabled: false}}
"""
USUAL, NAP = 500, 0.2


def ours(budget: int, workers: int, nap: float) -> tuple[float, float]:
    """Seconds for each call: between starts, and of the whole run."""
    Path("starts").write_text("")
    started, words = time.perf_counter(), ["--config-dir", ".", "+experiment=own"]
    pipeline.run([*words, f"budget={budget}", f"workers={workers}", f"estimand.params.nap={nap}"])
    seconds, starts = time.perf_counter() - started, np.loadtxt("starts")
    return float(np.median(np.diff(starts))), seconds / len(starts)


def bare(count: int) -> float:
    """Seconds for each, on a deck that is already there."""
    Path("bare").mkdir(exist_ok=True)
    Path("bare/deck").write_text("10 4 42\n")
    started, words = time.perf_counter(), ["sh", "../solve.sh", "starts", "0"]
    for _ in range(count):
        subprocess.run(words, cwd="bare", capture_output=True, check=True)
    return (time.perf_counter() - started) / count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("experiment").mkdir()
        Path("experiment/own.yaml").write_text(EXPERIMENT.format(inputs=INPUTS, home=folder))
        Path("solve.sh").write_text(SCRIPT)
        Path("deck").write_text(DECK)
        ours(100, 1, 0)  # which pays for the imports
        rows = []
        for budget in (USUAL, 10 * USUAL):
            alone, (between, whole) = bare(USUAL), ours(budget, 1, 0)
            rows.append([budget, 1000 * alone, between / alone, whole / alone])
        one, eight = (ours(USUAL, workers, NAP)[1] for workers in (1, 8))
    headings = [
        "budget",
        "ms for subprocess.run",
        "times that, for a call",
        "with the fit and the files",
    ]
    print_table(headings, rows)
    print(
        f"Eight workers make a whole run on a program of {NAP} s {one / eight:.1f} times as fast."
    )
