"""What a sweep does after its last job, or after Ctrl-C."""

from pathlib import Path
from typing import TYPE_CHECKING

from rich.text import Text

from pipeline import terminal
from pipeline.config import Options
from pipeline.folder import Record, read_jobs
from pipeline.sweep import views
from pipeline.sweep.leaderboard import Leaderboard
from pipeline.sweep.watch import Watch
from samplers import Refusal

if TYPE_CHECKING:
    from pipeline.tracking.runs import Labels


def finish(watch: Watch, interrupted: bool) -> list[Record]:
    records = read_jobs(watch.folder, watch.origin.uid)
    if len(records) < watch.jobs:
        advice = terminal.how_to_resume(watch.folder)
        terminal.warn(f"Only {len(records)} of the sweep's {watch.jobs} jobs finished. {advice}")
    if not records:
        if interrupted:
            return []
        raise Refusal(
            f"No job of the sweep left a result in {watch.folder}. See the launcher's logs there."
        )
    board = Leaderboard(records)
    winners = list(board.winners(*["hydra.mode=RUN"] * watch.is_preset))
    views.show(board)
    views.write_csv(board, watch.folder)
    if board.problems:
        with terminal.may_fail(f"{views.COMPARISON} could not be drawn"):
            from pipeline.plots.comparison import compare

            compare(board, watch.folder / views.COMPARISON)
    with terminal.may_fail(f"{views.REPORT} could not be written"):
        views.write_report(board, watch.folder, winners)
    terminal.show_line("report", str(terminal.near(watch.folder / views.REPORT)))
    if tracked := [
        row.record for row in board.finished if Options.read(row.record.settings).tracking
    ]:
        from pipeline.tracking.runs import track

        track(tracked, watch.origin.directory, labels_for(board, watch.folder))
    out = terminal.console()
    for sentence, command in winners:
        out.print(Text(f"\n{sentence}", "bold"), soft_wrap=True)
        if command:
            out.print(Text(f"  {command}"), soft_wrap=True)
    return records


def labels_for(board: Leaderboard, folder: Path) -> dict[str, "Labels"]:
    """Every run gets the leaderboard and the comparison. The report is large, so one run has it."""
    from pipeline.tracking.runs import Labels

    labels = {}
    for index, row in enumerate(board.finished):
        tags = {"sweep": str(row.record.sweep), "sweep.report_in": board.finished[0].label[:500]}
        files = [views.CSV, views.COMPARISON, *[views.REPORT] * (index == 0)]
        rank = {"rank": str(row.rank)} if row.rank else {}
        labels[row.record.uid] = Labels(
            row.label, tags | rank, tuple(folder / name for name in files)
        )
    return labels
