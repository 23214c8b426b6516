"""The state that the network was built to run in is always a way back.

A network that runs close to its limits, or past them, may have no other state that feeds everybody.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np

from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools
from tieline.grid.flow.limits import Limits
from tieline.grid.model.powers import Powers
from tieline.messages.notices import Code
from tieline.messages.recommendation import Refusal
from tieline.planning.present.accepted import stretched
from tieline.planning.present.situation import Situation
from tieline.planning.stages.journal import Journal
from tieline.planning.switching.movable import movable
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.sequence import Sequencer, Start
from tieline.planning.switching.verify import Verified, Verifier

EASED = Code.NORMAL_STATE_BREAKS_LIMITS.notice(
    "Only the model's normal state feeds all load, and it breaks limits."
)


class _Departure(NamedTuple):
    openings: tuple[Operation, ...]
    start: Start
    powers: Powers


_Attempt = tuple[Limits, _Departure]


def way_back(situation: Situation, adopted: Verified, journal: Journal) -> Verified | None:
    """A plan to the model's normal state, if no outage is left and that feeds more than `adopted`."""
    best = adopted.final
    if not best or best.load_served.all() or not (way := _Way.open_in(situation, journal.stopwatch)):
        return None
    live = situation.grid.topology.supply(way.normal)[0]
    if not (live >= best.live).all() or (live == best.live).all():
        return None
    departures = way.departures()
    usual = [(situation.bounds, departure) for departure in departures]
    if found := way.first_safe(way.normal, usual):
        notices = []
    elif found := way.first_safe(way.normal, way.eased(departures)):
        notices = [EASED]
    elif not adopted.plan.operations and (found := way.half(usual)):
        text = (
            "The rest cannot come back while the interrupted load is cold and its generators are off. Advice "
            f"for it follows after {situation.settings.cold_minutes:g} min."
        )
        notices = [Code.INTERRUPTION.notice(text)]
    else:
        return None
    journal.go_by(Journal(journal.stopwatch, notices=notices))
    return found


def eased_bounds(situation: Situation, operations: tuple[Operation, ...]) -> Limits | None:
    """The widest bounds that `way_back` would allow these steps. None unless they are such a way back."""
    if not (way := _Way.open_in(situation, Stopwatch(situation.settings.time_limit_s))):
        return None
    closed = situation.switches.closed.copy()
    for branch, close, _ in operations:
        closed[branch] = close
    if (closed != way.normal).any() or not situation.present or situation.present.load_served.all():
        return None
    opened = [each.branch for each in takewhile(lambda each: not each.close, operations)]
    return next((bounds for bounds, _ in reversed([*way.eased(way.departures([opened]))])), None)


class _Way:
    def __init__(self, situation: Situation, stopwatch: Stopwatch) -> None:
        self._situation, self._stopwatch, self._topology = situation, stopwatch, situation.grid.topology
        self._sequencer = Sequencer(situation, stopwatch)
        closed, as_given = situation.isolation.closed, self._topology.closed_as_given
        operable = movable(situation, closed)
        self._ties = operable & closed & ~as_given
        # A switch that may not close a loop with a tie may still close once the tie is open.
        self._operable = operable | movable(situation, closed & ~self._ties)
        self.normal = np.where(self._operable, as_given, closed)

    @staticmethod
    def open_in(situation: Situation, stopwatch: Stopwatch) -> "_Way | None":
        is_barred = situation.has_outage or situation.snapshot.may_lack_reports
        return None if is_barred else _Way(situation, stopwatch)

    def departures(self, choices: Iterable[list[int]] | None = None) -> list[_Departure]:
        """The states that these choices of openings leave."""
        situation, found = self._situation, []
        present = Start(situation.isolation.closed, situation.isolation.flow)
        for opened in choices or self._ties_to_open():
            start, powers = self._sequencer.after_opening(present, opened, situation.pickup_powers)
            if start.flow:
                found.append(_Departure(tuple(Operation(k, False, "restore") for k in opened), start, powers))
        return found

    def first_safe(self, target: Bools, attempts: Iterable[_Attempt]) -> Verified | None:
        cap = self._situation.settings.most_operations
        for bounds, (opened, start, powers) in attempts:
            situation = replace(self._situation, bounds=bounds)
            rest = Sequencer(situation, self._stopwatch).find(start, target, powers, self._operable).complete
            if rest and (cap is None or len(opened + rest.operations) <= cap):
                plan = Plan.after_isolation(situation, opened + rest.operations, powers)
                if not isinstance(verdict := Verifier(situation).verify(plan), Refusal):
                    return verdict
        return None

    def eased(self, departures: list[_Departure]) -> Iterator[_Attempt]:
        """Pair each departure with wider bounds, if the model breaks its voltage limits.

        They admit the normal state without the generators that have tripped by then. The widest let a voltage
        that is outside its limits there go as far as the worst one, since the taps depend on the order of the
        steps. No voltage goes further past the model's own than a person could be asked to accept.
        """
        situation, flows = self._situation, self._sequencer.flows
        limits, tolerances = situation.limits, situation.tolerances
        as_given = flows.of(self._topology.closed_as_given, situation.powers)
        if not (as_given and any(part.any() for part in limits.split(limits.excess(as_given))[:2])):
            return
        cap = stretched(limits.eased_to(as_given)).around(tolerances.widened(situation.bounds))
        cap = replace(cap, loading=np.full_like(cap.loading, np.inf))
        for to_the_worst, departure in product((False, True), departures):
            # Cold load earns no room, since it passes if the load comes back in parts.
            powers = replace(departure.powers, load_kva=situation.forecast_powers.load_kva)
            if end := flows.of(self.normal, powers, departure.start.flow):
                bounds = tolerances.eased(situation.bounds, end)
                if to_the_worst:
                    bounds = bounds.around(limits.eased_to_worst(end))
                yield tolerances.widened(bounds).within(cap), departure

    def half(self, attempts: list[_Attempt]) -> Verified | None:
        """Return only the live load to its own feeders, if the rest can follow once that load is warm."""
        situation, closed = self._situation, self._situation.isolation.closed
        topology, live = self._topology, self._topology.live_buses(closed)
        halfway = np.where(live[topology.from_bus] & live[topology.to_bus], self.normal, closed)
        if not (closed & ~halfway).any() or (topology.live_buses(halfway) != live).any():
            return None
        later = self._sequencer.flows.of(self.normal, situation.pickup_powers, situation.isolation.flow)
        if not later or situation.bounds.excess(later).any():
            return None
        return self.first_safe(halfway, attempts)

    def _ties_to_open(self) -> list[list[int]]:
        """If no parallel is safe, ties open first, starting with those that feed least."""
        closed, ties = self._situation.isolation.closed, np.flatnonzero(self._ties).tolist()
        ties.sort(key=lambda tie: -self._topology.supply(closed & (np.arange(len(closed)) != tie))[0].sum())
        return [[], *([tie] for tie in ties), *(ties[:count] for count in range(2, len(ties) + 1))]
