"""The application: from a config to files, plots, MLflow and the terminal. Only `run` is public."""

from collections.abc import Sequence

from samplers import Result

__all__ = ["run"]


def run(overrides: Sequence[str] = ()) -> Result | list[Result]:
    """Do what `python -m pipeline` does with these words, and return the result.

    A sweep returns the results of the jobs that gave one, in order. Raises `samplers.Refusal`.
    """
    from pipeline.command import carry_out
    from samplers import Refusal

    if isinstance(overrides, str):
        raise Refusal(f"overrides must be a list of words, such as {overrides.split()}.")
    done = carry_out(list(overrides))
    return done.results if done.is_sweep or not done.results else done.results[0]
