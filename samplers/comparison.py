"""`samplers.compare`: one problem under several proposals."""

from __future__ import annotations  # so that `help` shows the names of types

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from samplers import api
from samplers.comparing.candidates import Candidate, candidates, family
from samplers.comparing.profile import Profile
from samplers.comparing.ranking import Entry, Ranking
from samplers.core import settings
from samplers.core.errors import Refusal, shorten
from samplers.core.result import SCALARS, Result
from samplers.methods.choice import select
from samplers.methods.task import Task
from samplers.model.workers import steady_numerics
from samplers.notebook import arguments as reading
from samplers.notebook.details import RunDetails
from samplers.views import leaderboard
from samplers.views.page import Page
from samplers.views.text import sentence

_BASELINE, _MOST_LISTED = "monte_carlo", 3
_OF_THE_ESTIMAND = ("p", "model", "params", "given", "controls", "vectorized", "on_failure")


class Comparison(Mapping[str, Result]):
    """The results of `compare`, by name and best first. It prints as the leaderboard.

    Parameters
    ----------
    ranking : Ranking
        The runs that gave a result.
    refused : dict
        For each proposal that could not serve, the reason.
    """

    def __init__(self, ranking: Ranking, refused: dict[str, str]) -> None:
        self._ranking, self.refused = ranking, refused
        self._results = {each.entry.name: each.entry.result for each in ranking.standings}

    @property
    def best(self) -> str | None:
        """The name of the reliable run with the least work, or None if none is reliable."""
        return self._ranking.winners[0].entry.name if self._ranking.winners else None

    def to_frame(self) -> Any:
        """The leaderboard as a pandas data frame, indexed by name."""
        import pandas as pd

        rows = {
            each.entry.name: {
                **{key: getattr(each, key) for key in ("rank", "tied_rank", "work_ratio", "gain")},
                "settings": each.entry.settings,
                **{key: getattr(each.entry.result, key) for key in SCALARS},
                "why": leaderboard.reason(each.entry),
            }
            for each in self._ranking.standings
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name")

    def plot(self) -> Any:
        """A Matplotlib figure of each proposal over the ideal one, beside its work."""
        from samplers.views.plots.comparison import proposals_figure
        from samplers.views.plots.style import SCREEN

        return proposals_figure([self._ranking], SCREEN, with_names=True)

    def __getitem__(self, name: str) -> Result:
        if name in self.refused:
            raise KeyError(f"{name} could not serve. {self.refused[name]}")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def _page(self) -> Page:
        ranking = self._ranking
        lines = [
            {"rank": "", "name": each.entry.name} | leaderboard.cells(ranking, each)
            for each in ranking.standings
        ]
        headings = [key for key in lines[0] if any(line[key] for line in lines)]
        notes = [
            f"{name} is {each.verdict}: {each.findings[0].message}"
            for name, each in self.items()
            if each.verdict != "reliable"
        ]
        for name, result in self.items():
            own = (each for each in result.findings if each.code == "other_quantities")
            notes += [f"{name}: {each.message}" for each in own]
        if any(len(each.estimates) > 1 for each in self.values()):
            notes.append(
                "Runs are ranked by their first quantity. Their estimates have the others."
            )
        notes += [f"{name} cannot serve. {why}" for name, why in self.refused.items()]
        said = ["\n".join(leaderboard.reasons(ranking)), *notes, leaderboard.conclusion(ranking)]
        return Page(
            sentence(next(iter(self.values())).problem),
            tables=[[headings, *([shorten(line[key], 70) for key in headings] for line in lines)]],
            paragraphs=[leaderboard.LEGEND, *filter(None, said)],
            left=[
                j for j, key in enumerate(headings) if key in ("name", *leaderboard.TEXT_COLUMNS)
            ],
        )


def compare(
    target: Any,
    estimand: str = "mean",
    of: Any = None,
    proposals: Sequence[Any] | Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Comparison:
    """Run one problem under several proposals, and rank them by their work.

    Work is the squared standard error times the cost. Only reliable runs are ranked.

    Parameters
    ----------
    target, estimand, of
        As for `estimate`. Several quantities are ranked by the first.
    proposals : sequence or mapping, optional
        Any that `estimate` takes, such as frozen SciPy distributions, "auto", or "exponential" for that
        family with its settings tuned. A mapping gives them names. By default it is every family that
        suits the target, with "auto", "laplace", and "monte_carlo" as the baseline.
    **arguments
        Any others that `estimate` takes, such as `n`, `budget`, `method` or `seed`. They apply to each run.

    Returns
    -------
    Comparison
        It has `best`, the winner's name; `[name]`, that run's `Result`; `to_frame()` and `plot()`.

    Raises
    ------
    Refusal
        If an argument is invalid, or no proposal can serve.

    Examples
    --------
    >>> from scipy import stats
    >>> mine = {"shifted": stats.norm(4), "tail": stats.expon(4, 0.25)}
    >>> compare(stats.norm(), "probability", "x > 4", mine).best
    'tail'
    """
    if "proposal" in arguments:
        raise Refusal("compare takes proposals=[...], and not proposal.")
    arguments["method"] = arguments.get("method") or "auto"
    seed = reading.read_seed(
        arguments.pop("seed", reading.DEFAULT_SEED), arguments.pop("rng", None)
    )
    named = (
        _all_that_suit(target, estimand, of, arguments) if proposals is None else _named(proposals)
    )
    entries, refused = [], dict[str, str]()
    for name, proposal in named.items():
        own, option = (
            arguments | {"proposal": proposal},
            proposal if isinstance(proposal, str) else None,
        )
        is_baseline = isinstance(proposal, Candidate) and proposal.method is not None
        if isinstance(proposal, Candidate):
            option = proposal.option
        if is_baseline:
            own |= {"method": proposal.method, "points": "random", "chain": None}
            own["proposal"] = proposal if proposal.takes_a_proposal else None
        elif own.get("chain") is not None:  # which only the fit of auto can start from
            own |= {"proposal": None} if option == "auto" else {"chain": None}
        try:
            result = api.estimate(target, estimand, of, **own, seed=seed)
        except Refusal as refusal:
            refused[name] = str(refusal)
        else:
            entries.append(_entry(name, option, result, is_baseline))
    if not entries:
        raise Refusal(next(iter(refused.values())))
    return Comparison(Ranking(entries), refused)


def _all_that_suit(
    target: Any, estimand: str, of: Any, arguments: dict[str, Any]
) -> dict[str, Any]:
    with steady_numerics():
        law = reading.read_target(target)
        own = {key: arguments[key] for key in _OF_THE_ESTIMAND if key in arguments}
        first = reading.read_estimand(estimand, law, of=of, **own).rows[0].estimand
        method = reading.read_method(arguments["method"], arguments.get("points", "random"))
        found = candidates(law, select(method, Task(law, None, first)).method)
    return {
        _BASELINE if each.method else each.settings.get("name", each.option): each for each in found
    }


def _named(proposals: Any) -> dict[str, Any]:
    """Each is read now, so that a slip is refused before any run."""
    is_mapping = isinstance(proposals, Mapping)
    if not ((is_mapping or settings.is_list(proposals)) and len(proposals)):
        raise Refusal("proposals must be a list or a mapping with at least one proposal in it.")
    named: dict[str, Any] = {}
    for key, each in proposals.items() if is_mapping else enumerate(proposals):
        name = (
            str(key) if is_mapping else each if isinstance(each, str) else reading.name_of_law(each)
        )
        named[f"{name} #{key}" if name in named else name] = (
            family(each) if isinstance(each, str) else each
        )
    return named


def _entry(name: str, option: str | None, result: Result, is_baseline: bool) -> Entry:
    details = vars(result)["_details"]
    assert isinstance(details, RunDetails)
    drawn = details.outcome.proposal
    used = leaderboard.as_used(option, result, _MOST_LISTED) if option else str(drawn)
    return Entry(name, used, result, Profile.of(details.outcome), is_baseline)
