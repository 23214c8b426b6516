"""What the trips that are still open leave suspect, once all evidence has been weighed."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.model.powers import Powers
from tieline.messages.notices import Code
from tieline.messages.recommendation import Notice
from tieline.planning.facts.incidents import HOLDS_AFTER, Incidents
from tieline.planning.facts.indicators import Indicators, Words, set_elsewhere
from tieline.planning.facts.places import Places
from tieline.planning.facts.trips import Trip
from tieline.planning.inputs.events import Event, Indication
from tieline.planning.inputs.settings import Settings

_TOLD_FOR = timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Suspects:
    buses: Bools
    trips: Bools
    """By branch: the switches that opened for a fault whose place is still not known."""
    held_open: Bools
    """The lines that are their own switches and may be faulted, and trips that darkened nothing."""
    notices: tuple[Notice, ...] = ()
    due_at: datetime | None = None
    """When the clock alone will change this."""


def weigh(
    places: Places,
    incidents: Incidents,
    events: list[Event],
    now: datetime,
    settings: Settings,
    powers: Powers,
) -> Suspects:
    """Also ends each trip that a reported place explains."""
    words: Words = defaultdict(list)
    for event in events:
        if isinstance(event, Indication):
            words[places.network.branch_index[event.branch]].append(event)
    generating = _generating(places, powers) if words else places.none()
    notices, due_times, left = list[Notice](), list[datetime](), dict[Trip, Bools]()
    for trip in (trip for trip in incidents.trips if trip.ended_at is None):
        indicators = Indicators(places, trip, words, generating, settings.silent_indicators == "no_fault")
        heard_by = trip.time + timedelta(seconds=settings.indicator_wait_s)
        if (candidates := _candidates(places, trip, indicators, now >= heard_by, notices)) is not None:
            left[trip] = candidates
            due_times.append(heard_by)
    if left and not any(trip.reported for trip in incidents.trips):
        notices += set_elsewhere(places, list(left), words, generating)

    suspect = np.any([places.none(), *_needed(places, left)], axis=0)
    buses, is_switch = suspect[: places.bus_count], places.topology.is_switch
    held_open = suspect[places.bus_count :] & is_switch & ~(buses[places.tails] & buses[places.heads])
    for move in incidents.idle_openings:
        if not incidents.closed[move.switch] and now - move.time < _TOLD_FOR:
            # The other breaker of a parallel may yet be reported.
            held_open[move.switch] |= now < move.time + HOLDS_AFTER
            due_times.append(move.time + HOLDS_AFTER)
            notices.append(_opened_unasked(places.network.branches[move.switch].id))
    trips = np.isin(np.arange(len(is_switch)), [trip.switch for trip in left])
    due_at = min((time for time in due_times if time > now), default=None)
    return Suspects(buses, trips, held_open, tuple(dict.fromkeys(notices)), due_at)


def _candidates(
    places: Places, trip: Trip, indicators: Indicators, all_heard: bool, notices: list[Notice]
) -> Bools | None:
    """None once it is explained. Evidence that would leave no bus to suspect is set aside."""
    unproven = trip.unproven(trip.candidates)

    def is_believable(evidence: Bools) -> bool:
        return bool((unproven & evidence)[: places.bus_count].any())

    # A place that had supply again before it was reported is a second fault.
    reported = [trip.unproven(each & trip.explaining, time) for time, each in trip.reported]
    faults = np.any([places.none(), *reported], axis=0)
    is_reported = faults.any()
    if is_believable(indicators.indicated(places.none())):
        faults &= places.whole_blocks(indicators.not_ruled_out())
    indicated = indicators.indicated(faults)
    if faults.any() and not (indicators.unexplained(faults) and is_believable(indicated)):
        trip.ended_at = trip.reported[-1][0]
        return None
    if all_heard and is_believable(indicated):
        unproven = unproven & places.whole_blocks(indicated)
    notices += indicators.notices(unproven) if all_heard else ()
    if is_reported:
        bus, switch = places.network.buses[unproven.argmax()].id, places.network.branches[trip.switch].id
        text = (
            f"The indicators put a fault in the section with bus {bus}, and not where one was reported. Both "
            f"stay dead. If a patrol finds no second fault, clear the trip of {switch}."
        )
        notices.append(Code.PLACE_CONTRADICTS_INDICATORS.notice(text))
    return unproven


def _needed(places: Places, left: dict[Trip, Bools]) -> list[Bools]:
    """A trip needs no fault of its own if any fault that explains another burst's trip explains it too."""

    def narrows(trip: Trip, other: Trip) -> bool:
        # A switch that was closed on to a section stays open with it, whether or not it is suspect.
        count = places.bus_count if left[trip][: places.bus_count].any() else None
        is_within = (left[trip][:count] <= left[other][:count]).all()
        return trip.is_sure and trip.time != other.time and bool(is_within)

    kept = list(left)
    for trip in left:
        if any(narrows(other, trip) for other in kept if other is not trip):
            kept.remove(trip)
    return [left[trip] for trip in kept]


def _opened_unasked(switch: str) -> Notice:
    return Code.OPENED_UNASKED.notice(
        f"{switch} has opened with no advice asking for it, and darkened nothing, so it counts as opened by "
        "hand. If protection opened it, do not close it: report it as tripped."
    )


def _generating(places: Places, powers: Powers) -> Bools:
    """The buses with a generator that may have been running, by the model or by the forecast."""
    grid, generating = places.grid, places.none()
    may_run = grid.generators.each([unit.voltage_pu or 0 for unit in grid.network.generators]) > 0
    for each in (powers, grid.nominal_powers):
        may_run |= (each.generation_kva != 0) | (each.available_kw != 0)
        generating[grid.loads.ports.bus[each.load_kva.real < 0]] = True
    generating[grid.generators.ports.bus[may_run]] = True
    return generating
