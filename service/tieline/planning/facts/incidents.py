"""Following trips through time: each begins with a burst, and ends when nothing is left to suspect."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from tieline.grid.arrays import Bools
from tieline.planning.facts.moves import Burst, Move
from tieline.planning.facts.places import Places
from tieline.planning.facts.trips import Trip
from tieline.planning.inputs.events import BURST, Outage, Position

HOLDS_AFTER = timedelta(minutes=2)
"""How long a closing must last to count as held.

Protection acts in seconds, but reports may be dated on arrival.
"""
# A trip this soon after a closing was caused by it. A longer time would take new faults for old ones.
_PROMPT = timedelta(seconds=10)


@dataclass(eq=False)
class _Known:
    """An outage that is active."""

    cause: str
    places: Bools
    fed_since: datetime | None
    """Since when its place has had supply, after its last report.

    A fault that has long had supply explains no trip.
    """


@dataclass(eq=False)
class _Closing:
    """A recent closing, which may still trip and so proves nothing yet."""

    time: datetime
    before: Bools


class Incidents:
    """Tracks the trips as the fold passes it each event. Indicators are weighed later, and not here."""

    def __init__(self, places: Places, closed: Bools, since: datetime, counts_bare_openings: bool) -> None:
        self._places, self._since, self._counts_bare_openings = places, since, counts_bare_openings
        self.closed, self.unknown = closed, np.zeros_like(closed)
        self.trips: list[Trip] = []
        self.idle_openings: list[Move] = []
        """Breakers, reclosers and fuses that opened unasked while they had supply, and darkened nothing."""
        self.cleared_at: datetime | None = None
        self._open: list[Trip] = []
        self._known: dict[tuple[str, str, str], _Known] = {}
        self._closing: _Closing | None = None
        self._moves: list[Move] = []

    def pass_time(self, time: datetime) -> None:
        if self._closing and time - self._closing.time > HOLDS_AFTER:
            self.confirm_closing()

    def confirm_closing(self) -> None:
        """Record that the last closing has held, so that no place with supply now has a fault."""
        closing, self._closing = self._closing, None
        if closing is None or not self._open:
            return
        places, closed = self._places, self.closed & ~self.unknown
        live, fed = places.live_nodes(closed), places.fed(closed)
        for trip in self._open:
            still_dark = places.topology.buses_with(trip.lost_nodes & ~live)
            healthy = trip.unproven(
                trip.explaining & fed & ~places.along(still_dark, places.topology.is_fixed)
            )
            if healthy.any():
                trip.proofs.append((closing.time, healthy))
                if not trip.unproven(trip.candidates).any():
                    trip.ended_at = closing.time
        self._open = [trip for trip in self._open if trip.ended_at is None]

    def take_burst(self, burst: Burst) -> None:
        openings = burst.openings if burst.time >= self._since else []
        openings = [move for move in openings if move.why == "protection" or self._counts_bare_openings]
        has_moved_on = self._closing and burst.time - self._closing.time > BURST
        if has_moved_on and not any(map(self._can_trip, openings)):
            self.confirm_closing()
        # Clocks differ, so a closing in a burst may have come first, and been its cause.
        before = self.closed.copy()
        for move in burst.moves:
            if move.closes:
                self._closing = _Closing(
                    move.time, before & (self._closing.before if self._closing else True)
                )
                before[move.switch] = True
        after = before.copy()
        after[[move.switch for move in burst.moves if not move.closes]] = False
        for move in self._recent(burst.time - BURST) if openings else ():
            # A breaker may have tripped with the others just when its turn to open had come.
            before[move.switch] |= self._places.is_protective[move.switch] and move.why == "advice"
        self._note_supply(before, burst.time)
        trips = [trip for move in openings if (trip := self._trip(move, burst, before, after))]
        self._part(trips)
        self._open += trips
        self._note_supply(after, burst.time)
        self.closed = after
        self._moves += burst.moves

    def take_second_trip(self, report: Position, switch: int) -> None:
        """Handle a trip of a switch that stands open.

        Unless the report is a repeat, the switch had been closed unseen.
        """
        if report.time < self._since or self.closed[switch]:
            return
        recent = self._recent(report.time - BURST)
        own = [t for t in self._open if t.switch == switch and not t.reported]
        if any(move.switch == switch for move in recent) or (
            own and not self._recent(own[-1].last_at + BURST)
        ):
            return
        move, before = Move(report.time, switch, False, "protection"), self.closed.copy()
        before[switch] = True
        self._note_supply(before, report.time)
        if trip := self._trip(move, Burst(report.time, [move]), before, self.closed):
            trip.is_sure = False
            self._open.append(trip)
        self._note_supply(self.closed, report.time)

    def take_outage(self, outage: Outage) -> None:
        places = self._places
        if outage.active:
            known = self._known[outage.subject] = _Known(outage.cause, places.of(outage), None)
        elif self._known.pop(outage.subject, None):
            self.cleared_at = outage.time
        lost = [each.places for each in self._known.values() if each.cause == "fault"]
        places.sources_on = ~np.any([places.none(), *lost], axis=0)[places.topology.source_bus]
        self._note_supply(self.closed, outage.time)
        for trip in self._open if outage.active else ():
            if known.cause == "fault" and (known.places & trip.explaining).any():
                trip.reported.append((outage.time, known.places))
            elif self._isolates(trip.move, known.places & trip.darkened):
                trip.ended_at = outage.time
        self._open = [trip for trip in self._open if trip.ended_at is None]

    def take_release(self, time: datetime, switch: int) -> None:
        self.cleared_at = time
        for trip in self._open:
            trip.ended_at = time if trip.switch == switch else None
        self._open = [trip for trip in self._open if trip.ended_at is None]
        self.idle_openings = [move for move in self.idle_openings if move.switch != switch]

    def _trip(self, move: Move, burst: Burst, before: Bools, after: Bools) -> Trip | None:
        """Make the trip of an opening.

        Return None if no fault is needed to explain it, or if it repeats an open trip.
        """
        places, own_place = self._places, self._places.bus_count + move.switch
        is_protection = move.why == "protection" or places.is_protective[move.switch]
        if not (is_protection or (places.fed(after) & places.at(move.switch)).any()):
            return None
        beyond = places.paths(before).beyond(move.switch)
        darkened = beyond & places.gained(after, before) | places.lost_to_islands(move.switch, before, after)
        move.has_tripped = self._needs_a_fault(move, beyond, darkened)
        if not move.has_tripped or self._repeats(move, before):
            return None
        bounded = self._bounded(move.switch, before, after)
        explaining = (darkened if darkened.any() else beyond) | bounded
        candidates = (darkened | (bounded & ~places.fed(after))) & places.can_fail
        candidates[own_place] &= is_protection
        if not darkened.any():
            explaining[own_place] = candidates[own_place] = True
        is_prompt = self._closing is not None and burst.time - self._closing.time <= _PROMPT
        if self._closing and is_prompt:
            closed_on_to = candidates & places.gained(self._closing.before, before)
            if any((closed_on_to & trip.unproven(trip.candidates)).any() for trip in self._open):
                candidates = closed_on_to
        trip = Trip(
            move,
            burst.time,
            before,
            lost_nodes=places.live_nodes(before) & ~places.live_nodes(after),
            darkened=darkened,
            further_on=places.none(),
            explaining=explaining,
            candidates=candidates,
            is_sure=move.why == "protection" or is_prompt or (is_protection and self._closing is None),
            evidence_from=self._last_change(move.switch, burst, darkened),
            last_at=burst.time,
            reported=[(burst.time, known.places) for known in self._causes(explaining, burst.time)],
        )
        for earlier in self._open:
            earlier.fed_again.append((burst.time - BURST, darkened))
        self.trips.append(trip)
        return trip

    def _part(self, trips: list[Trip]) -> None:
        """Divide the places between switches that trip in series.

        The one nearer the source may have had its own fault.
        """
        places = self._places
        for trip in trips if len(trips) > 1 else ():
            closed, paths = trip.before.copy(), places.paths(trip.before)
            for other in (other for other in trips if other.is_sure and other is not trip):
                closed[other.switch] = (
                    paths.is_only_way(other.switch) and other.darkened[places.bus_count + trip.switch]
                )
            own = places.paths(closed).beyond(trip.switch)
            if (trip.candidates & own)[: places.bus_count].any():
                trip.further_on = trip.darkened & ~own
                trip.candidates = trip.candidates & ~trip.further_on

    def _needs_a_fault(self, move: Move, beyond: Bools, darkened: Bools) -> bool:
        places = self._places
        if move.why == "protection":
            return True
        if not places.is_protective[move.switch]:
            fed_outages = [known.places for known in self._known.values() if known.fed_since]
            is_felt = (darkened[: places.bus_count] & places.has_customer).any()
            return bool(is_felt) and not any(self._isolates(move, each) for each in fed_outages)
        if beyond.any() and not darkened.any():
            self.idle_openings.append(move)
        return bool(darkened.any())

    def _isolates(self, move: Move, outage: Bools) -> bool:
        """Whether a move is an operator cutting an outage out by hand, before any advice asked for it."""
        by_hand = move.why == "unknown" and not self._places.is_protective[move.switch]
        return by_hand and bool((outage & self._places.at(move.switch)).any())

    def _repeats(self, move: Move, before: Bools) -> bool:
        for trip in self._open:
            is_untouched = not (trip.reported or trip.proofs)
            if trip.switch == move.switch and is_untouched and np.array_equal(trip.before, before):
                trip.last_at = move.time
                return True
        return False

    def _bounded(self, switch: int, before: Bools, after: Bools) -> Bools:
        """The substation's sections at the switch that the burst has cut off, or left with no way out."""
        places, found = self._places, self._places.none()
        inside = places.in_substation[places.tails] & places.in_substation[places.heads]
        for end in (places.tails[switch], places.heads[switch]):
            if places.in_substation[end]:
                section = places.topology.spread(
                    places.none_but(np.array([end])), before & inside & ~places.is_protective
                )
                ways_out = after & (section[places.tails] != section[places.heads])
                if not (places.live_buses(after)[end] and ways_out.any()):
                    found |= places.along(section, before & inside & ~places.is_protective)
        return found

    def _causes(self, explaining: Bools, time: datetime) -> list[_Known]:
        return [
            known
            for known in self._known.values()
            if known.cause == "fault" and (known.places & explaining).any()
            if time - (known.fed_since or time) <= HOLDS_AFTER
        ]

    def _can_trip(self, move: Move) -> bool:
        has_tripped = any(trip.switch == move.switch for trip in self._open)
        return move.why == "protection" or has_tripped or bool(self._places.is_protective[move.switch])

    def _note_supply(self, closed: Bools, time: datetime) -> None:
        for known in self._known.values():
            is_fed = (known.places & self._places.fed(closed)).any()
            known.fed_since = (known.fed_since or time) if is_fed else None

    def _last_change(self, switch: int, burst: Burst, darkened: Bools) -> datetime | None:
        """When a fault was last cleared, or another switch of the darkened part last moved."""
        places = self._places
        moves = [*self._recent(burst.time - HOLDS_AFTER), *(move for move in burst.moves if move.closes)]
        times = [m.time for m in moves if m.switch != switch and (darkened & places.at(m.switch)).any()]
        return max(filter(None, [*times, self.cleared_at]), default=None)

    def _recent(self, since: datetime) -> list[Move]:
        count = next(
            (k for k, move in enumerate(reversed(self._moves)) if move.time < since), len(self._moves)
        )
        return self._moves[len(self._moves) - count :]
