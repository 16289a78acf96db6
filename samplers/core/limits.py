"""The largest inputs that are accepted. Anything larger is refused before the work starts."""

import os

MAX_DRAWS = 10**12
MAX_DIM = 10_000
MAX_REPLICATES = 100_000
MAX_WORKERS = 1024
MAX_STEPS = 10**8
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 60
MAX_TABLE_ROWS = 10**7
MAX_FILE_BYTES = 2**30
MAX_YAML_BYTES = 2**20
MAX_YAML_VALUES = 50_000
MAX_YAML_DEPTH = 20
MAX_JOBS = 10_000
# Searches keep a matrix of this order for each mode, and the fit needs many draws for each entry.
MAX_SEARCH_DIM = 100
# An event's search keeps only a few directions, but each costs a call for each input.
MAX_EVENT_DIM = 2000
MAX_POSTERIOR_DIM = 300  # a mode's curvature costs a call for each pair of parameters
MAX_GRADIENT_DIM = 2000  # with a gradient it costs two calls for each, but still a matrix
MAX_DETERMINISTIC = (
    1000  # numbers that a draw of a PyMC or NumPyro model holds beside its parameters
)
MAX_TUNED_SETTINGS = 200
MAX_CONTROLS = 50
MAX_QUANTITIES = 1000


def all_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
