"""The switch states of the recent past, found by undoing the reported moves."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from tieline.grid.arrays import Bools
from tieline.planning.facts.switch_states import SwitchStates
from tieline.planning.inputs.snapshot import Snapshot

_Told = tuple[datetime, int, str]
"""When, which branch, and where to."""


class Moment(NamedTuple):
    """An instant at which switches moved, with the closed branches on either side of it."""

    time: datetime
    before: Bools
    after: Bools


def history_of(snapshot: Snapshot, switches: SwitchStates) -> list[Moment]:
    """The oldest first. A report that repeats a switch's last move is no move."""
    index, now = snapshot.network.switch_index, snapshot.time
    told: list[_Told] = [
        *((time, index[name], state) for time, name, state in snapshot.moves),
        *((time, index[name], "open") for time, name in snapshot.openings),
        *((fault.time or now, index[name], "open") for fault in snapshot.faults for name in fault.tripped),
    ]
    # A trip is no operation, so after one `operated_at` is the time of the closing before it.
    newest = {branch: time for time, branch, _ in sorted(told)}
    told += [
        (report.operated_at, branch, report.state)
        for branch, report in switches.reports.items()
        if report.operated_at and report.state != "unknown"
        if branch not in newest or report.operated_at > newest[branch]
    ]
    told += list(_failed_reclosings(snapshot, told))
    # Of a closing and an opening at one instant the opening is the later, as when a recloser fails.
    dated = sorted((time, state == "open", branch) for time, branch, state in told)
    moves: dict[int, list[tuple[datetime, bool]]] = defaultdict(list)
    for time, opens, branch in dated:
        if not moves[branch] or moves[branch][-1][1] != opens:
            moves[branch].append((time, opens))

    # A switch that moves twice in an instant gets two moments, so that neither move is lost.
    by_instant: dict[tuple[datetime, int], list[int]] = defaultdict(list)
    for branch, own in moves.items():
        if own[-1][1] == switches.closed[branch]:
            report = switches.reports.get(branch)
            own.append((max((report and report.reported_at) or now, own[-1][0]), not own[-1][1]))
        turn = 0
        for k, (time, _) in enumerate(own):
            turn = turn + 1 if k and own[k - 1][0] == time else 0
            by_instant[time, turn].append(branch)

    history, after = [], switches.closed
    for instant in sorted(by_instant, reverse=True):
        before = after.copy()
        before[by_instant[instant]] ^= True
        history.append(Moment(instant[0], before, after))
        after = before
    return history[::-1]


def _failed_reclosings(snapshot: Snapshot, told: list[_Told]) -> Iterator[_Told]:
    """A breaker can trip again before it is reported closed. After other switching, that is a new trip."""
    index = snapshot.network.switch_index
    for fault in snapshot.faults:
        if fault.is_located or fault.time is None:
            continue
        earlier = [move for move in told if move[0] < fault.time]
        for branch in (index[name] for name in fault.tripped):
            last = max((move for move in earlier if move[1] == branch), default=None)
            if last and last[2] == "open" and any(time > last[0] for time, _, _ in earlier):
                yield fault.time, branch, "closed"
