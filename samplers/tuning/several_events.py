"""The fit for several events of one slow model: an emulator for each, and one set of draws.

One call answers every output. So each event's emulator is trained on the calls that those before it made,
and as a rule needs few more, or none.
"""

from dataclasses import replace

from samplers.core.errors import Refusal
from samplers.distributions.proposal import Proposal
from samplers.model.evaluator import Restart
from samplers.reliability.guided import Guided, Picker
from samplers.tuning.event import fit_event, has_few_calls, is_guidable
from samplers.tuning.pilot import Pilot

_MOST_EVENTS = 24  # each costs a second or so of our own time
_FOR_THE_FIRST = 0.6  # the share of the pilot


def fit_events(pilot: Pilot) -> Proposal | None:
    """None if the quantities are not of this kind, or one of them gets no emulator."""
    problem, latent, count = pilot.problem, pilot.latent, len(pilot.problem.rows)
    rows, evaluator = [problem.of_row(index) for index in range(count)], problem.evaluator
    if not (
        evaluator.remembers
        and count <= _MOST_EVENTS
        and has_few_calls(pilot)
        and all(map(is_guidable, rows))
    ):
        return None
    fits, pickers = dict[int, Proposal](), dict[int, Picker]()
    # The last comes first, since a list of thresholds most often rises.
    for index in reversed(range(count)):
        share = 1 / (index + 1) if fits else _FOR_THE_FIRST
        own = latent.asking(rows[index].estimand.quantity).within(share * latent.left)
        own.inherited = evaluator.known_points()
        try:
            fits[index] = fit_event(
                replace(pilot, problem=rows[index], latent=own, is_explored=bool(fits))
            )
        except Restart:
            raise
        except Refusal:
            return None
        if not isinstance(fitted := fits[index].distribution, Guided):
            return None
        pickers[index] = fitted.picker
    picker = Picker.shared([pickers[index] for index in range(count)]).for_a_run(pilot.n)
    guided = Guided(latent.transform, picker, None)
    return Proposal(guided, {"pilot": pilot.size, "fit": str(guided)}, by_row=fits)
