"""What a sweep does after its last job, or after it was cut short."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline import terminal
from pipeline.config.options import Tracking
from pipeline.process import importing
from pipeline.runs.folder import Record
from pipeline.runs.plot_worker import PlotWorker
from pipeline.sweep import views
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.terminal import Text

if TYPE_CHECKING:
    from pipeline.tracking.runs import Labels


def present(
    records: list[Record], folder: Path, directory: Path, is_preset: bool, plot_worker: PlotWorker
) -> None:
    board = Leaderboard(records)
    winners = list(board.winners(*["hydra.mode=RUN"] * is_preset))
    views.show(board)
    with terminal.may_fail(f"{views.CSV} could not be written"):
        views.write_csv(board, folder)
    if board.problems:
        with terminal.may_fail(f"{views.COMPARISON} could not be drawn"):
            with importing():
                from pipeline.sweep.plot import compare

            compare(board, folder / views.COMPARISON)
        with terminal.may_fail(f"{views.PROPOSALS} could not be drawn"):
            from pipeline.runs.png import save_png
            from samplers.views.plots.comparison import proposals_figure

            save_png(proposals_figure(list(board.rankings.values())), folder / views.PROPOSALS)

    @functools.cache
    def report() -> None:
        plot_worker.wait()
        with terminal.may_fail(f"{views.REPORT} could not be written"):
            views.write_report(board, folder, winners)
        if (folder / views.PROPOSALS).exists():
            terminal.show_line("picture", str(terminal.near(folder / views.PROPOSALS)))
        terminal.show_line("report", str(terminal.near(folder / views.REPORT)))

    if tracked := [
        row.record for row in board.finished if Tracking.read(row.record.settings["tracking"])
    ]:
        with importing():
            from pipeline.tracking.runs import track

        track(tracked, directory, labels_for(board, folder), report)
    report()
    out = terminal.console()
    for sentence, command in winners:
        out.print(Text(f"\n{sentence}", "bold"), soft_wrap=True)
        if command:
            out.print(Text(f"  {command}"), soft_wrap=True)


def labels_for(board: Leaderboard, folder: Path) -> dict[str, "Labels"]:
    """Every run gets the leaderboard and the pictures. The report is large, so one run has it."""
    from pipeline.tracking.runs import Labels

    labels = {}
    for index, row in enumerate(board.finished):
        tags = {"sweep": str(row.record.sweep), "sweep.report_in": board.finished[0].name()[:500]}
        files = [views.CSV, views.PROPOSALS, views.COMPARISON, *[views.REPORT] * (index == 0)]
        tags |= {"rank": str(row.rank)} if row.rank else {}
        assert row.standing is not None
        metrics = {"work_ratio": row.standing.work_ratio, "gain": row.standing.gain}
        labels[row.record.uid] = Labels(
            row.name(), tags, tuple(folder / name for name in files), metrics
        )
    return labels
