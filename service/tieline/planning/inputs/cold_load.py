"""What has been without supply comes back with cold load, and without its generators."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.compiled import Grid
from tieline.grid.powers import Powers
from tieline.planning.inputs.snapshot import Snapshot, SwitchReport

# Away from any outage, a shorter one is taken for the reports of a transfer, dated out of order.
_LEAST_DARK_SPELL = timedelta(minutes=1)


def cold(grid: Grid, powers: Powers, warm: Bools, load_factor: float) -> Powers:
    """The powers with all that is not at `warm` nodes starting cold."""
    loads, units = grid.loads.ports, grid.generators.ports
    as_forecast = (warm[loads.plus] & warm[loads.minus]) | (powers.load_kva.real < 0)
    running = powers.running & warm[units.plus] & warm[units.minus]
    return Powers(
        powers.load_kva * np.where(as_forecast, 1, load_factor),
        powers.generation_kva * running,
        powers.available_kw * running,
        running,
    )


def lately_picked_up(
    grid: Grid, snapshot: Snapshot, reports: Mapping[int, SwitchReport], closed: Bools, barred: Bools
) -> Bools:
    """The live nodes that were dark within the last `cold_minutes`, found by undoing the reported moves."""
    since = snapshot.time - timedelta(minutes=snapshot.settings.cold_minutes)
    moves = _moves_after(since, snapshot, reports)
    was_dark = np.zeros(grid.nodes.count + 1, dtype=bool)
    if not moves:
        return was_dark
    fault_began = min((fault.time for fault in snapshot.faults if fault.time), default=None)
    around_an_outage = bool(snapshot.faults) or (snapshot.cleared_at or since) > since
    earlier = closed.copy()
    for end, start in pairwise([*sorted(moves, reverse=True), None]):
        assert end is not None
        for branch, was_closing in moves[end].items():
            earlier[branch] = not was_closing
        if around_an_outage or start is None or end - start >= _LEAST_DARK_SPELL:
            faulted = fault_began is not None and end >= fault_began
            was_dark |= ~grid.topology.supply(earlier & ~barred if faulted else earlier)[0]
    return was_dark & grid.topology.supply(closed & ~barred)[0]


def _moves_after(
    since: datetime, snapshot: Snapshot, reports: Mapping[int, SwitchReport]
) -> dict[datetime, dict[int, bool]]:
    """By time and branch, whether the move closed it."""
    index = snapshot.network.switch_index
    known = [
        *((report.operated_at, branch, report.state) for branch, report in reports.items()),
        *((fault.time, index[name], "open") for fault in snapshot.faults for name in fault.tripped),
        *((time, index[name], state) for time, name, state in snapshot.moves),
    ]
    moves: dict[datetime, dict[int, bool]] = {}
    for time, branch, state in known:
        if time and time > since and state != "unknown":
            moves.setdefault(time, {})[branch] = state == "closed"
    return moves
