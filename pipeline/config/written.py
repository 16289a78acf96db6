"""An option that is written with its settings, as in `proposal=normal(loc=4, scale=2)`.

Hydra knows only plain options. So each of these is stored as an option of its own, under a name that
Hydra can read, and its job turns it back into the option and its settings.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

_UNSAFE = re.compile(r"[/$%'\"\\@{}]")  # in the name of a stored config
TUNED, BASELINE = "tuned", "baseline"  # the roles in a comparison: a family, and plain Monte Carlo


@dataclass(frozen=True)
class Written:
    """`words` are the overrides that reproduce it.

    One that `compare` makes also has a `role`, and `nodes`: for each group that it replaces whole, an
    option and its config.
    """

    group: str
    option: str
    settings: dict[str, Any]
    words: tuple[str, ...]
    nodes: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict)
    role: str | None = None

    @property
    def name(self) -> str:
        """For Hydra. It begins as the option's does, so that a file in a subfolder finds its neighbors."""
        text = " ".join(self.words).removeprefix(f"{self.group}={self.option}")
        return self.option + _UNSAFE.sub(lambda found: f"%{ord(found[0]):02X}", text or "()")

    def apply(self, config: DictConfig, choices: dict[str, str]) -> None:
        """Its settings override both the experiment's and those that the command gives to all jobs."""
        choices[self.group] = self.option
        with open_dict(config):
            for group, (option, node) in self.nodes.items():
                choices[group], config[group] = option, node
            for key, value in self.settings.items():
                OmegaConf.update(config, f"{self.group}.{key}", value, force_add=True)


def unfolded(
    written: Mapping[tuple[str, str], Written], config: DictConfig, chosen: Mapping[str, str]
) -> tuple[dict[str, str], list[Written]]:
    """Apply to a job's config those that Hydra has `chosen`. Returns its plain choices, and them."""
    choices, own = dict(chosen), [written[each] for each in chosen.items() if each in written]
    for each in sorted(own, key=lambda each: bool(each.nodes)):
        each.apply(config, choices)
    return choices, own


def as_words(overrides: Iterable[str], own: Sequence[Written]) -> tuple[str, ...]:
    """A job's overrides, with the words that each of its written options stands for."""
    words = [word for each in sorted(own, key=lambda each: bool(each.nodes)) for word in each.words]
    groups = {group for each in own for group in (each.group, *each.nodes)}
    whole = tuple(f"{group}." for each in own for group in each.nodes)
    hidden = {f"{each.group}.{key}" for each in own for key in each.settings}
    kept = [
        word
        for word in overrides
        if (key := word.partition("=")[0]) not in groups | hidden and not key.startswith(whole)
    ]
    return (*kept, *words)
