"""What has been without supply comes back with cold load, and without its generators."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.compiled import Grid
from tieline.grid.powers import Powers
from tieline.planning.snapshot import Snapshot, SwitchReport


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
    """The live nodes that an active fault had left dark, if a switch has closed lately."""
    began = min((fault.time for fault in snapshot.faults if fault.time), default=None)
    moved: dict[int, datetime] = {
        branch: at
        for branch, report in reports.items()
        if (at := report.operated_at) and began and at >= began
    }
    cold_since = snapshot.time - timedelta(minutes=snapshot.settings.cold_minutes)
    if not any(closed[branch] and at > cold_since for branch, at in moved.items()):
        return np.zeros(grid.nodes.count + 1, dtype=bool)
    before = closed.copy()
    before[list(moved)] ^= True
    return grid.topology.supply(closed & ~barred)[0] & ~grid.topology.supply(before & ~barred)[0]
