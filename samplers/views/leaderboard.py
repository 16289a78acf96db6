"""A ranking in words: its table, why each run stands where it does, and who wins."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from samplers.comparing.ranking import Contender, Entry, Ranking, Standing, Work, gain
from samplers.core.errors import shorten
from samplers.core.result import Result
from samplers.core.rounding import brief, percent, roughly, to_error, with_error

LEGEND = (
    "work: squared standard error times cost; ratio: over the least; gain: plain Monte Carlo's work over "
    "this; ESS: of the estimand's terms; =: a tie"
)
TEXT_COLUMNS = ("run", "method", "proposal", "verdict")
# The shares from which a profile is worth a word.
_MUCH_WASTED, _CLOSE, _TOO_HEAVY, _MUCH_OVERHEAD = 0.2, 0.95, 0.5, 0.15


def as_used(option: str, result: Result, most: int | None = None) -> str:
    """The proposal, in the form that the command takes. Lists are cut short after `most` entries."""
    if (used := result.proposal) is None:
        return "none" if result.method in ("sequential", "imported") else "the target itself"
    if "fit" in used:
        return used["fit"] if option == "target" else f"{option}: {used['fit']}"
    given = (
        f"{key}={written(value, most)}" for key, value in used.items() if value not in (None, {})
    )
    return f"auto: {', '.join(given)}" if option == "auto" else f"{option}({', '.join(given)})"


def written(value: Any, most: int | None = None) -> str:
    """A setting's value, as it would be typed."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {written(each, most)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        shown = [written(each, most) for each in value[:most]]
        return "[" + ", ".join(shown + ["..."] * (len(shown) < len(value))) + "]"
    return f"{value:.12g}" if isinstance(value, float) else "null" if value is None else str(value)


def cells(ranking: Ranking, standing: Standing) -> dict[str, str]:
    """By heading. A flagged run shows no work, since its error means little."""
    result, is_ranked = standing.entry.result, standing.rank is not None
    has_rivals, is_rejection = len(ranking.standings) > 1, result.acceptance_rate is not None
    return {
        "rank": f"{standing.tied_rank}{'=' * ranking.is_tied(standing)}"
        * (is_ranked and has_rivals),
        "proposal": standing.entry.settings,
        "estimate": estimate_of(result),
        "work": _work_of(result) if is_ranked else "",
        "ratio": roughly(standing.work_ratio) * has_rivals,
        "gain": "" if is_rejection else roughly(standing.gain),
        "ESS": "" if is_rejection else brief(result.estimand_ess),
        "accepted": percent(result.acceptance_rate) if result.acceptance_rate else "",
        "verdict": result.verdict,
    }


def estimate_of(result: Result) -> str:
    if result.verdict == "unreliable":
        return to_error(result.estimate, result.std_error)
    return with_error(result.estimate, result.std_error)


def reason(entry: Entry, with_overhead: bool = True) -> str:
    """Why its work is what it is, as a phrase that begins with a verb. Empty if that is not known."""
    result, profile = entry.result, entry.profile
    if result.acceptance_rate is not None:
        found = f"accepts {percent(result.acceptance_rate)} of its candidates"
    elif profile is None:
        return ""
    elif profile.overlap is None or profile.wasted is None or profile.heaviest is None:
        found = "draws where an emulator is unsure, and corrects that"
    elif result.verdict != "reliable":  # its terms cannot show the part of the ideal that it missed
        is_wasteful = profile.wasted >= _MUCH_WASTED
        return f"wastes {percent(profile.wasted)} of its draws" * is_wasteful
    else:
        found = f"overlaps the ideal by {percent(profile.overlap)}"
        if profile.wasted >= _MUCH_WASTED:
            found += f" ({percent(profile.wasted)} of its draws add next to nothing)"
        elif profile.heaviest >= _TOO_HEAVY and profile.overlap < _CLOSE:
            share = percent(profile.heaviest)
            found += f" (but is too thin in places: 1% of its draws carry {share} of the variance)"
    if profile and profile.aid:
        found += f" and uses {profile.aid}"
    if with_overhead and _overhead(entry) >= _MUCH_OVERHEAD:
        spent = "tuning and the audit" if result.model_calls else "setting up"
        found += f" and spends {percent(_overhead(entry))} of its cost on {spent}"
    return found


def reasons(ranking: Ranking, most: int = 12) -> Iterator[str]:
    """A sentence for each of the best."""
    entries = [each.entry for each in ranking.contenders[:most]]
    for entry in entries:
        if why := reason(entry, overhead_tells(entries)):
            yield f"{entry.name} {why}."


def overhead_tells(entries: Sequence[Entry]) -> bool:
    """Whether these proposals differ enough in their cost of setting up for that to bear on their ranks."""
    shares = [_overhead(each) for each in entries if not each.is_baseline] or [0.0]
    return max(shares) - min(shares) > _MUCH_OVERHEAD / 2


def conclusion(ranking: Ranking, where: str = "") -> str:
    """Who wins, by how much, and why. `where` names the problem, if there are others."""
    winners, rest = ranking.winners, ranking.contenders[len(ranking.winners) :]
    if not winners:
        return f"No run{where} is reliable, so none wins."
    best = winners[0]
    if len(winners) > 1:
        names = listed([each.entry.name for each in winners])
        said = f"It is a tie{where} between {names}: their work is too close to tell them apart."
    else:
        said = f"The winner{where} is {best.entry.name}"
        said += "." if rest else ", since no other is reliable."
    leads = list(_leads(ranking))
    subject = "They need" if len(winners) > 1 else "It needs"
    said += f" {subject} {', and '.join(leads)}." if leads else ""
    said += _contrast(best.entry, rest[0].entry if rest else None) * (len(winners) == 1)
    return " ".join([said, *_reservations(ranking)])


def _reservations(ranking: Ranking) -> Iterator[str]:
    """Who might win a longer run."""
    best = ranking.contenders[0]
    for entry in (
        each.entry for each in ranking.standings if each.entry.result.verdict == "doubtful"
    ):
        if (
            (work := Work.of(entry.result))
            and work.log < best.work.log
            and entry.name != best.entry.name
        ):
            yield f"But {entry.name} shows less work, and might win once it is no longer doubtful."
            break

    def of_the_draws(each: Contender) -> Work:
        return each.work._replace(
            log=each.work.log + math.log(max(1 - _overhead(each.entry), 1e-9))
        )

    later = min(ranking.contenders, key=lambda each: of_the_draws(each).log)
    if not all(of_the_draws(later).ties(of_the_draws(each)) for each in ranking.winners):
        yield f"With enough draws to repay its setting up, {later.entry.name} would win alone."


def _contrast(best: Entry, rival: Entry | None) -> str:
    """Their reasons in one sentence. The cost of setting up is left out where it is alike."""
    is_telling = rival is not None and overhead_tells([best, rival])
    own, theirs = reason(best, is_telling), reason(rival, is_telling) if rival else ""
    if not own:
        return ""
    return f" It {own}, while {rival.name} {theirs}." if rival and theirs else f" It {own}."


def _overhead(entry: Entry) -> float:
    return entry.profile.overhead if entry.profile else 0.0


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = [shorten(each, 60) for each in names[:most]]
    shown += [f"{len(names) - most} more"] * (len(names) > most)
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def _leads(ranking: Ranking) -> Iterator[str]:
    best, rest = ranking.contenders[0], ranking.contenders[len(ranking.winners) :]
    if rest and best.entry.result.work == 0:
        yield "one draw, since all the terms are equal"
        return
    if rest:
        yield f"{_less(rest[0].work.over(best.work))} than {rest[0].entry.name}"
    is_told = best.entry.is_baseline or (rest and rest[0].entry.is_baseline)
    times = gain(ranking.plain_variance, math.exp(best.work.log))
    if times and times > 1 and not is_told:
        yield f"{_less(times)} than plain Monte Carlo"


def _less(ratio: float) -> str:
    if ratio < 1.5:
        return f"{1 - 1 / ratio:.0%} less work"
    return f"{roughly(ratio, 2)} times less work"


def _work_of(result: Result) -> str:
    if not (result.work and result.work_error):
        return brief(result.work)
    return f"{result.work:.2e} ± {percent(result.work_error / result.work, 1)}"
