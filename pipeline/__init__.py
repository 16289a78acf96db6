"""The application: from a config to files, plots, MLflow and the terminal. `run` and `load` are public."""

from collections.abc import Sequence
from pathlib import Path

from samplers import Result

__all__ = ["load", "run"]


def run(overrides: Sequence[str] = ()) -> Result | list[Result]:
    """Do what `python -m pipeline` does, and return the result.

    Parameters
    ----------
    overrides : sequence of str
        The command's words, such as `["+experiment=truncnorm_c3", "n=1000"]`.

    Returns
    -------
    Result or list of Result
        For a sweep, the results of the jobs that gave one, in order.

    Raises
    ------
    samplers.Refusal
        Where the command would exit with status 2.
    """
    from pipeline.cli.command import TERMINATED, carry_out
    from pipeline.stopping import Terminated
    from samplers import Refusal

    if isinstance(overrides, str):
        raise Refusal(f"overrides must be a list of words, such as {overrides.split()}.")
    try:
        done = carry_out(list(overrides))
    except Terminated as signalled:  # all is saved, and the program ends as it was asked to
        raise SystemExit(TERMINATED) from signalled
    return done.results if done.is_sweep or not done.results else done.results[0]


def load(folder: str | Path) -> Result:
    """The result of an earlier run.

    Parameters
    ----------
    folder : str or Path
        The run's folder, or that of one job of a sweep.

    Returns
    -------
    Result

    Raises
    ------
    samplers.Refusal
        If the folder holds no result.
    """
    from pipeline.runs.folder import Record
    from samplers import Refusal

    if (record := Record.read(Path(folder))).result is None:
        raise Refusal(f"The job in {folder} has no result: {record.message}")
    return record.result_with_draws()
