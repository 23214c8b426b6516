"""The state that the network was built to run in is always a way back.

A network that runs close to its limits, or past them, may have no other state that feeds everybody.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.limits import Limits
from tieline.grid.model.powers import Powers
from tieline.messages.notices import Code
from tieline.messages.recommendation import Refusal
from tieline.planning.present.accepted import stretched
from tieline.planning.present.flows import Flows
from tieline.planning.present.situation import Situation
from tieline.planning.stages.journal import Journal
from tieline.planning.switching.movable import movable
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.sequence import Sequencer, Start
from tieline.planning.switching.verify import Verified, Verifier


def way_back(situation: Situation, adopted: Verified, journal: Journal) -> Verified | None:
    """A plan to the model's normal state, if no outage is left and that feeds more than `adopted`."""
    topology, best = situation.grid.topology, adopted.final
    if situation.has_outage or situation.snapshot.may_lack_reports or not best or best.load_served.all():
        return None
    operable = movable(situation, situation.isolation.closed)
    normal = np.where(operable, topology.closed_as_given, situation.isolation.closed)
    live = topology.supply(normal)[0]
    if not (live >= best.live).all() or (live == best.live).all():
        return None
    departures = list(_departures(Sequencer(situation, journal.stopwatch), normal))
    for bounds, (opened, start, powers) in _attempts(situation, departures, normal):
        eased = replace(situation, bounds=bounds)
        if not (way := Sequencer(eased, journal.stopwatch).find(start, normal, powers, operable).complete):
            continue
        operations, cap = opened + way.operations, situation.settings.most_operations
        if cap is not None and len(operations) > cap:
            continue
        verdict = Verifier(eased).verify(Plan.after_isolation(situation, operations, powers))
        if not isinstance(verdict, Refusal):
            if bounds is not situation.bounds:
                text = "Only the model's normal state feeds all load, and it breaks limits."
                journal.note(Code.NORMAL_STATE_BREAKS_LIMITS, text)
            return verdict
    return None


class _Departure(NamedTuple):
    openings: tuple[Operation, ...]
    start: Start
    powers: Powers


def _departures(sequencer: Sequencer, normal: Bools) -> Iterator[_Departure]:
    """Yield the states from which to go to the normal one.

    If no parallel is safe, ties open first, starting with those that feed least.
    """
    situation, topology = sequencer.situation, sequencer.situation.grid.topology
    present, numbers = Start(situation.isolation.closed, situation.isolation.flow), np.arange(len(normal))
    ties = np.flatnonzero(present.closed & ~normal).tolist()
    ties.sort(key=lambda tie: -topology.supply(present.closed & (numbers != tie))[0].sum())
    for opened in [[], *([tie] for tie in ties), *(ties[:count] for count in range(2, len(ties) + 1))]:
        start, powers = sequencer.after_opening(present, opened, situation.pickup_powers)
        if start.flow:
            yield _Departure(tuple(Operation(tie, False, "restore") for tie in opened), start, powers)


def _attempts(
    situation: Situation, departures: list[_Departure], normal: Bools
) -> Iterator[tuple[Limits, _Departure]]:
    """Pair each departure with the usual bounds, then with wider ones if the model breaks voltage limits.

    The wider bounds admit the normal state as that departure reaches it. The widest let a voltage that is
    outside its limits there go as far as the worst one, since the taps depend on the order of the steps.
    No voltage goes further past the model's own than a person could be asked to accept.
    """
    yield from ((situation.bounds, departure) for departure in departures)
    flows, limits, tolerances = Flows(situation.grid), situation.limits, situation.tolerances
    as_given = flows.of(situation.grid.topology.closed_as_given, situation.powers)
    if not (as_given and any(part.any() for part in limits.split(limits.excess(as_given))[:2])):
        return
    ends = [(end, each) for each in departures if (end := flows.of(normal, each.powers, each.start.flow))]
    cap = stretched(limits.eased_to(as_given)).around(tolerances.widened(situation.bounds))
    cap = replace(cap, loading=np.full_like(cap.loading, np.inf))
    for to_the_worst in (False, True):
        for end, departure in ends:
            bounds = tolerances.eased(situation.bounds, end)
            if to_the_worst:
                bounds = bounds.around(limits.eased_to_worst(end))
            yield tolerances.widened(bounds).within(cap), departure
