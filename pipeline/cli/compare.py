"""`python -m pipeline compare`: a sweep over every proposal that suits the problem."""

from pathlib import Path

from pipeline.cli.hosting import composed
from pipeline.config.build import Builder
from pipeline.config.catalog import Catalog
from pipeline.config.options import Origin, resolve
from pipeline.config.overrides import for_hydra, option_names
from pipeline.config.written import BASELINE, TUNED, Written
from pipeline.reading.code import modules_put_back
from samplers import Refusal
from samplers.comparing.candidates import Candidate, candidates
from samplers.methods.choice import select
from samplers.methods.task import Task
from samplers.model.workers import steady_numerics
from samplers.views.leaderboard import written

_UNNAMED = "default"  # the option of the method group that stands for no choice


@modules_put_back()
def with_candidates(catalog: Catalog, main_name: str | None, overrides: list[str]) -> list[str]:
    """The overrides of the sweep. A proposal that they name is tried beside the others."""
    given, others = [], []
    for word in overrides:
        key, _, value = word.lstrip("+").partition("=")
        if key.startswith("proposal."):
            raise Refusal(
                f"compare tunes each family, so {key} has no one proposal to go to. Write it with a "
                f"proposal of your own to add that, as in 'proposal=normal({key[9:]}={value})'."
            )
        if key == "proposal":
            given = option_names(word)
        else:
            others.append(word)
    config, choices = composed(catalog, main_name, others)
    if choices["method"] == _UNNAMED:  # which would choose anew for each proposal
        others.append("method=auto")
        config, choices = composed(catalog, main_name, others)
    origin = Origin(Path.cwd(), tuple(catalog.folders), "", main_name=main_name)
    with steady_numerics():
        target, estimand, method = Builder(resolve(config), choices, origin).question()
        found = candidates(
            target, select(method, Task(target, None, estimand.rows[0].estimand)).method
        )
    names = [*given, *(_stored(each, catalog) for each in found)]
    return [*others, f"proposal={','.join(map(for_hydra, dict.fromkeys(names)))}"]


def _stored(candidate: Candidate, catalog: Catalog) -> str:
    """Its name for Hydra. `auto` and `laplace` keep the settings that an experiment gave them."""
    option, settings, method = candidate.option, candidate.settings, candidate.method
    if not (settings or method):
        return option
    nodes = {"proposal": (option, catalog.read("proposal", option))}
    if method:
        nodes["method"] = (method, catalog.read("method", method))
        words = (f"method={method}", *[f"proposal={option}"] * candidate.takes_a_proposal)
    else:
        given = ",".join(f"{key}={written(value)}" for key, value in settings.items())
        words = (f"proposal={option}({given.replace(' ', '')})",)
    return catalog.keep(
        Written("proposal", option, settings, words, nodes, BASELINE if method else TUNED)
    )
