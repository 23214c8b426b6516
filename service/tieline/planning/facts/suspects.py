"""Faults of unknown place: what a trip darkened is suspect until it is cleared of that."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import takewhile

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.grid.model.powers import Powers
from tieline.grid.model.topology import components
from tieline.messages.recommendation import Notice
from tieline.planning.facts.history import Moment
from tieline.planning.facts.indicators import Trip, against_the_place, buses_at, narrow, set_elsewhere
from tieline.planning.inputs.snapshot import Fault, Snapshot

# Protection acts in seconds. The rest allows for clocks, and for the delay of reports that carry no time.
_CLEARING_TIME = timedelta(minutes=2)
_PROTECTIVE = ("breaker", "recloser", "fuse")


@dataclass(frozen=True, eq=False)
class Suspects:
    buses: Bools
    trips: Bools
    """By branch: the switches that opened for a fault whose place is still not known."""
    held_open: Bools
    """Those of them that darkened nothing, so that all that is known is not to close them."""
    notices: tuple[Notice, ...]


def find_suspects(grid: Grid, snapshot: Snapshot, history: list[Moment], powers: Powers) -> Suspects:
    network, settings = grid.network, snapshot.settings
    suspect = np.zeros(len(network.buses), dtype=bool)
    trips, held_open = np.zeros((2, len(network.branches)), dtype=bool)
    notices: list[Notice] = []
    unlocated: list[Trip] = []
    generating = _generating(grid, powers) if snapshot.indicators else np.zeros_like(suspect)
    for trip, was_reported in _trips(grid, snapshot, history):
        still_dark = trip.darkened & np.array([time is None for time in trip.back_at])
        if _is_located(grid, snapshot, history, trip, was_reported):
            notices += against_the_place(grid, snapshot, trip, generating)
            continue
        if not still_dark.any():
            if not trip.darkened.any() and not history[-1].after[trip.switch]:
                if was_reported:
                    trips[trip.switch] = held_open[trip.switch] = True
                else:
                    notices.append(_opened_unasked(network.branches[trip.switch].id))
            continue
        trips[trip.switch] = True
        wait = timedelta(seconds=settings.indicator_wait_s)
        if snapshot.indicators and not (trip.dated and snapshot.time < trip.moment.time + wait):
            narrowed, doubts = narrow(grid, snapshot, trip, generating)
            # If all that the indicators point to has had supply since, they were wrong.
            still_dark = still_dark & narrowed if (still_dark & narrowed).any() else still_dark
            notices += doubts
        suspect |= still_dark
        unlocated.append(trip)
    if unlocated and snapshot.indicators and not any(fault.is_located for fault in snapshot.faults):
        notices += set_elsewhere(grid, snapshot, unlocated, generating)
    return Suspects(suspect, trips, held_open, tuple(dict.fromkeys(notices)))


def _opened_unasked(switch: str) -> Notice:
    text = (
        f"{switch} has opened with no advice asking for it, and darkened nothing, so it counts as opened by "
        "hand. If protection opened it, do not close it: report it as tripped."
    )
    return Notice(code="opened_unasked", severity="warning", text=text)


def _trips(grid: Grid, snapshot: Snapshot, history: list[Moment]) -> Iterator[tuple[Trip, bool]]:
    """Each with whether it was reported as a trip. Any other opening counts by what it darkened."""
    network = grid.network
    told: list[tuple[str, datetime | None, bool]] = [
        (name, fault.time, True)
        for fault in snapshot.faults
        if not fault.is_located
        for name in fault.tripped
    ]
    if snapshot.settings.unexplained_opening == "hold":
        told += [(name, time, False) for time, name in snapshot.openings]
    if not told:
        return
    live_after = [grid.topology.supply(moment.after)[0] for moment in history]
    for name, time, was_reported in told:
        switch = network.switch_index[name]
        at = _opening(history, switch, time)
        if at is None:
            continue
        lost = grid.topology.supply(history[at].before)[0] & ~live_after[at]
        darkened = _behind(grid, history[at], switch, grid.topology.buses_with(lost))
        lost &= np.append(darkened[grid.nodes.bus], False)
        back_at: list[datetime | None] = [None] * len(darkened)
        for later in range(len(history) - 1, at, -1):
            is_back = darkened & ~grid.topology.buses_with(lost & ~live_after[later])
            for bus in np.flatnonzero(is_back).tolist():
                back_at[bus] = history[later].time
        if was_reported or darkened[grid.loads.ports.bus].any() or _is_protective(grid, switch):
            switched_at = _last_switching(grid, history[:at], switch, darkened)
            yield Trip(switch, history[at], time, darkened, back_at, switched_at), was_reported


def _opening(history: list[Moment], switch: int, time: datetime | None) -> int | None:
    """The position in the history of the switch's last opening up to that time."""
    openings = (
        at
        for at, moment in enumerate(history)
        if moment.before[switch] > moment.after[switch] and moment.time <= (time or moment.time)
    )
    return max(openings, default=None)


def _last_switching(grid: Grid, earlier: list[Moment], switch: int, darkened: Bools) -> datetime | None:
    others = darkened[grid.topology.from_bus] | darkened[grid.topology.to_bus]
    others[switch] = False
    return max((each.time for each in earlier if (each.before != each.after)[others].any()), default=None)


def _behind(grid: Grid, moment: Moment, switch: int, darkened: Bools) -> Bools:
    """Of all that went dark at that moment, the part that the switch was joined to."""
    tails, heads = grid.topology.from_bus, grid.topology.to_bus
    joins = moment.before & darkened[tails] & darkened[heads]
    part = components(len(darkened), tails[joins], heads[joins])
    return darkened & np.isin(part, part[[tails[switch], heads[switch]]])


def _is_located(
    grid: Grid, snapshot: Snapshot, history: list[Moment], trip: Trip, was_reported: bool
) -> bool:
    """Whether a report with a place accounts for the trip. Work accounts only for a switch opened by hand."""
    cleared = [fault for fault, time in snapshot.cleared_faults if time >= (trip.dated or trip.moment.time)]
    by_hand = not was_reported and not _is_protective(grid, trip.switch)
    return any(
        _accounts_for(grid, history, fault, trip, by_hand)
        for fault in (*snapshot.faults, *cleared)
        if fault.is_located and (fault.cause == "fault" or by_hand)
    )


def _accounts_for(grid: Grid, history: list[Moment], fault: Fault, trip: Trip, by_hand: bool) -> bool:
    network, topology = grid.network, grid.topology
    if _was_left_behind(grid, history, fault, trip):
        return False
    named = (network.switch_index[name] for name in fault.tripped)
    at = _opening(history, trip.switch, fault.time) if trip.switch in named else None
    if at is not None and history[at] is trip.moment:
        return True
    # A branch that was open for an earlier fault has not caused this one.
    was_open = fault.branch is not None and not trip.moment.before[network.branch_index[fault.branch]]
    if was_open and fault.time and fault.time < trip.moment.time:
        return False
    place = buses_at(grid, fault)
    since = trip.moment.time - _CLEARING_TIME
    if fault.time and fault.time < since and not by_hand:
        # A place that has carried supply since is no cause of this trip, unless it was closed on to just now.
        earlier = next(moment.before for moment in history if moment.time >= since)
        if topology.live_buses(earlier)[place].all():
            return False
    for bus in place:
        # A place that faulted only after it had supply back is a second fault.
        back_at = trip.back_at[bus]
        if trip.darkened[bus] and not (back_at and fault.time and back_at < fault.time):
            return True
    # An operator may isolate a known fault before the advice arrives.
    ends = topology.block[[topology.from_bus[trip.switch], topology.to_bus[trip.switch]]]
    was_live = grid.topology.live_buses(trip.moment.before)[place].any()
    is_own_switch = fault.branch is not None and topology.is_switch[network.branch_index[fault.branch]]
    return bool(by_hand and was_live and not is_own_switch and np.isin(topology.block[place], ends).any())


def _was_left_behind(grid: Grid, history: list[Moment], fault: Fault, trip: Trip) -> bool:
    """Whether the place was cut off, and stayed so through a closing and up to the trip."""
    place, branch = buses_at(grid, fault), grid.network.branch_index.get(fault.branch or "")

    def is_fed(closed: Bools) -> bool:
        return bool(grid.topology.live_buses(closed)[place].any() and (branch is None or closed[branch]))

    earlier = takewhile(lambda moment: moment is not trip.moment, history)
    closings = [moment for moment in earlier if (moment.after > moment.before).any()]
    return bool(closings) and not (is_fed(closings[-1].after) or is_fed(trip.moment.before))


def _is_protective(grid: Grid, branch: int) -> bool:
    switch = grid.network.branches[branch].switch
    return switch is not None and switch.kind in _PROTECTIVE


def _generating(grid: Grid, powers: Powers) -> Bools:
    """The buses with a generator that may have been running, by the model or by the forecast."""
    units, generating = grid.generators, np.zeros(len(grid.network.buses), dtype=bool)
    may_run = units.each([unit.voltage_pu or 0 for unit in grid.network.generators]) > 0
    for each in (powers, grid.nominal_powers):
        may_run |= (each.generation_kva != 0) | (each.available_kw != 0)
        generating[grid.loads.ports.bus[each.load_kva.real < 0]] = True
    generating[units.ports.bus[may_run]] = True
    return generating
