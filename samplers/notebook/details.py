"""What a result of the library holds beside its fields: the run itself, for its draws, tables and plots."""

from functools import cached_property
from typing import Any

import numpy as np

from samplers.core.errors import Refusal, nearest
from samplers.core.result import Details, Result, estimate_rows, with_details
from samplers.core.table import Table
from samplers.core.to_arviz import EqualDraws
from samplers.model.workers import steady_numerics
from samplers.notebook.law import Law
from samplers.pointwise import with_log_likelihood
from samplers.run import Outcome
from samplers.views.coordinates import summary_rows
from samplers.views.page import Page


def result_of(outcome: Outcome, seconds: float) -> Result:
    """Of a run that took so many `seconds` in all."""
    with steady_numerics():
        return with_details(outcome.result, RunDetails(outcome, seconds))


class KeptDetails(Details):
    """All of a run that is plain data, and so can be pickled."""

    def __init__(self, outcome: Outcome, seconds: float) -> None:
        kept = outcome.reduction.kept
        self.kept, self.columns = (kept.points, kept.log_weights), outcome.problem.target.columns
        self.is_aimed, self.rows = outcome.reduction.is_aimed, outcome.rows
        self.pointwise = outcome.pointwise
        self.page, self.table = Page.of(outcome, seconds), summary_rows(outcome)

    def draws(self) -> tuple[Any, Any]:
        points, logs = self.kept
        return points, np.zeros(len(points)) if logs is None else logs

    def equal_draws(self) -> Any:
        if self.is_aimed:
            return super().equal_draws()
        with steady_numerics():
            return self.pointwise or EqualDraws.of(*self.kept, self.columns)

    def estimates(self, result: Result) -> Table:
        return Table.of(estimate_rows(self.rows)) if self.rows else super().estimates(result)

    def summary(self) -> Table | None:
        return Table.of(self.table) if self.table else None

    def text(self, result: Result) -> str:
        return self.page.text()

    def html(self, result: Result) -> str:
        return self.page.html()


class RunDetails(Details):
    """The tables and the text are made when they are first asked for. A pickled copy keeps only those."""

    def __init__(self, outcome: Outcome, seconds: float) -> None:
        self.outcome, self.seconds = outcome, seconds

    @cached_property
    def kept(self) -> KeptDetails:
        with steady_numerics():
            return KeptDetails(self.outcome, self.seconds)

    def plain(self) -> Details:
        return self.kept

    def equal_draws(self) -> Any:
        """A library's model is asked for its pointwise likelihood only now, when that is needed."""
        draws, density = self.kept.equal_draws(), self.outcome.problem.target.density
        if self.outcome.pointwise or density is None:
            return draws
        with steady_numerics():
            return with_log_likelihood(draws, density)

    def fitted(self) -> Law | None:
        return Law(proposal) if (proposal := self.outcome.proposal) else None

    def plot(self, name: str) -> Any:
        from samplers.views.plots import figures, style

        painters = figures(self.outcome, style.SCREEN)
        if (name := str(name).removesuffix(".png")) not in painters:
            raise Refusal(f"There is no plot called {name}. {nearest(name, painters)}")
        if (figure := painters[name]()) is None:
            others = ", ".join(key for key, paint in painters.items() if paint())
            raise Refusal(f"The plot {name} does not apply to this run. It has: {others}.")
        return figure
