"""Narrowing a fault of unknown place down by what the fault indicators saw."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.messages.recommendation import Notice
from tieline.planning.facts.history import Moment
from tieline.planning.inputs.snapshot import Fault, IndicatorReport, Snapshot

# Fault current flows before a breaker opens, and clocks differ. One that was set any earlier was never reset.
_LEAD = timedelta(seconds=10)

_CAUSES = {
    "indicator_unknown": "its state is unknown",
    "indicator_not_reset": "it was set before the trip, and never reset",
    "indicator_silent": "it has not reported since the trip",
    "indicator_contradicts": "it contradicts another, or itself",
    "indicator_fed_from_behind": "a generator beyond it may have fed the fault through it",
}


@dataclass(frozen=True, eq=False)
class Trip:
    """An opening that may have cleared a fault."""

    switch: int
    moment: Moment
    dated: datetime | None
    """By its own report. Where that is later than the moment, a reclosing may have gone unreported."""
    darkened: Bools
    """By bus."""
    back_at: list[datetime | None]
    """By bus: when it first had supply again."""
    switched_at: datetime | None
    """When another switch of the darkened part last moved. What indicators saw before was on other paths."""


def narrow(grid: Grid, snapshot: Snapshot, trip: Trip, generating: Bools) -> tuple[Bools, list[Notice]]:
    """The darkened buses that the indicators do not clear. `generating` buses can feed a fault."""
    verdicts = dict(_verdicts(grid, snapshot, trip))
    supplied = grid.topology.supply(trip.moment.before)[0]
    beyond = {
        branch: _beyond(grid, trip.moment.before, supplied, branch)
        for branch, verdict in verdicts.items()
        if verdict in ("fault", "no_fault")
    }
    passed = [branch for branch in beyond if verdicts[branch] == "fault" and beyond[branch].any()]
    for branch in passed:
        if (beyond[branch] & generating).any():
            verdicts[branch] = "indicator_fed_from_behind"
    for branch in [branch for branch in passed if verdicts[branch] == "fault"]:
        for other, behind_other in beyond.items():
            if other in passed:
                clash = not ((beyond[branch] & behind_other).any() or (behind_other & generating).any())
            else:
                clash = bool((beyond[branch] <= behind_other).all())
            if clash:
                verdicts[branch] = verdicts[other] = "indicator_contradicts"

    suspect = trip.darkened.copy()
    for branch, buses in beyond.items():
        if verdicts[branch] == "no_fault":
            suspect &= ~buses
        elif verdicts[branch] == "fault" and branch in passed:
            suspect &= buses
    return suspect, list(_notices(grid, verdicts, suspect))


def set_elsewhere(grid: Grid, snapshot: Snapshot, trips: list[Trip], generating: Bools) -> Iterator[Notice]:
    """About the indicators that show a fault current which none of the trips accounts for."""
    topology, before = grid.topology, trips[0].moment.before
    reports = sorted(snapshot.indicators, key=lambda report: report.time or snapshot.time)
    states = {grid.network.branch_index[report.branch]: report.state for report in reports}
    darkened, supplied = np.any([trip.darkened for trip in trips], axis=0), topology.supply(before)[0]
    for branch in (k for k, state in states.items() if state == "fault"):
        beyond = _beyond(grid, before, supplied, branch)
        if beyond.any() and not (beyond & (darkened | generating)).any():
            text = (
                f"The indicator on {grid.network.branches[branch].id} shows a fault current that the trip "
                "does not explain. It may never have been reset, or there may be a second fault."
            )
            yield Notice(code="indicator_elsewhere", severity="warning", text=text)


def against_the_place(grid: Grid, snapshot: Snapshot, trip: Trip, generating: Bools) -> Iterator[Notice]:
    """About a reported place that lies outside the section to which the indicators point."""
    faults = [fault for fault in snapshot.faults if fault.is_located and fault.cause == "fault"]
    places = [bus for fault in faults for bus in buses_at(grid, fault) if trip.darkened[bus]]
    if not (places and snapshot.indicators):
        return
    indicated, _ = narrow(grid, snapshot, trip, generating)
    if indicated.any() and not indicated[places].any():
        bus = grid.network.buses[indicated.argmax()].id
        text = (
            f"The indicators put the fault in the section with bus {bus}, and not where it was reported. "
            "This advice follows the report. Before any closing, confirm the place, and that there is no "
            "second fault."
        )
        yield Notice(code="place_contradicts_indicators", severity="danger", text=text)


def buses_at(grid: Grid, located: Fault) -> list[int]:
    if located.bus is not None:
        return [grid.network.bus_index[located.bus]]
    branch = grid.network.branch_index[located.branch or ""]
    return [grid.topology.from_bus[branch], grid.topology.to_bus[branch]]


def _verdicts(grid: Grid, snapshot: Snapshot, trip: Trip) -> Iterator[tuple[int, str]]:
    """For each indicator in the darkened part: "fault", "no_fault", or why it is no evidence."""
    tripped_at, topology = trip.moment.time, grid.topology
    words: dict[int, list[tuple[datetime, IndicatorReport]]] = defaultdict(list)
    for report in snapshot.indicators:
        branch = grid.network.branch_index[report.branch]
        ends = [bus for bus in (topology.from_bus[branch], topology.to_bus[branch]) if trip.darkened[bus]]
        time = report.time or tripped_at
        # Supply resets an indicator, so what it says after that is about another time.
        if ends and all(time <= (trip.back_at[bus] or time) for bus in ends):
            words[branch].append((time, report))

    cleared_at = snapshot.cleared_at if snapshot.cleared_at and snapshot.cleared_at < tripped_at else None
    earliest = max(filter(None, (tripped_at - _LEAD, cleared_at, trip.switched_at)))
    set_at = {branch: _set_at(own, earliest) for branch, own in words.items()}
    first_sign = min([tripped_at, *(time for time in set_at.values() if time and time >= earliest)])
    trusts_silence = snapshot.settings.silent_indicators == "no_fault"
    for branch, own in words.items():
        time, last = max(own, key=lambda word: (word[0], word[1].state != "no_fault", word[1].state))
        since = set_at[branch]
        if last.state == "unknown":
            yield branch, "indicator_unknown"
        elif since and since < earliest:
            yield branch, "indicator_not_reset"
        elif since:
            yield branch, "fault" if last.state == "fault" else "indicator_contradicts"
        else:
            yield branch, "no_fault" if time >= first_sign or trusts_silence else "indicator_silent"


def _set_at(words: list[tuple[datetime, IndicatorReport]], earliest: datetime) -> datetime | None:
    """When it last turned to "fault", unless it was reset before `earliest`."""
    since, is_set = None, False
    for time, report in sorted(words, key=lambda word: (word[0], word[1].state == "fault")):
        if report.state == "fault" and not is_set:
            since, is_set = time, True
        elif report.state == "no_fault":
            was_earlier = since is not None and since < earliest and time < earliest + _LEAD
            since, is_set = None if was_earlier else since, False
    return since


def _beyond(grid: Grid, closed: Bools, supplied: Bools, branch: int) -> Bools:
    """The buses that had their supply through the branch alone. On a loop there are none."""
    without = closed & (grid.topology.gang != grid.topology.gang[branch])
    return grid.topology.buses_with(supplied & ~grid.topology.supply(without)[0])


def _notices(grid: Grid, verdicts: dict[int, str], suspect: Bools) -> Iterator[Notice]:
    matters = suspect[grid.topology.from_bus] | suspect[grid.topology.to_bus]
    for code, cause in _CAUSES.items():
        branches = [k for k, verdict in verdicts.items() if verdict == code and matters[k]]
        if names := [grid.network.branches[k].id for k in np.sort(branches)]:
            others = f" The same holds for {len(names) - 1} more." if len(names) > 1 else ""
            text = f"The indicator on {names[0]} is not counted on: {cause}.{others}"
            yield Notice(code=code, severity="warning", text=text)
