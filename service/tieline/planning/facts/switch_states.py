"""Where each switch stands, and whether it may be operated."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.planning.inputs.snapshot import Snapshot, SwitchReport


@dataclass(frozen=True, eq=False)
class SwitchStates:
    """Arrays are by branch."""

    reports: Mapping[int, SwitchReport]
    closed: Bools
    """One in an unknown state is taken to stand as last known, and an unreported one as in the model."""
    operable: Bools
    unknown: Bools
    locked: Bools
    """By a lock or by a tag."""
    tagged: Bools
    tripped: Bools
    """Opened by protection, and still open."""
    resting: Bools
    """Within its dwell time."""
    is_disconnector: Bools
    is_fuse: Bools
    assumed_count: int

    @property
    def breaks_load(self) -> Bools:
        """The operable switches that can break load current, and make it again."""
        return self.operable & ~self.is_disconnector & ~self.is_fuse

    @staticmethod
    def of(grid: Grid, snapshot: Snapshot) -> "SwitchStates":
        network = grid.network
        index, switches = network.switch_index, [branch.switch for branch in network.branches]
        closed = np.array([branch.closed for branch in network.branches], dtype=bool)
        unknown, locked, tagged, tripped, resting, reported = np.zeros((6, len(closed)), dtype=bool)
        # Of two reports under different names, the newer counts.
        by_age = sorted(snapshot.switches.items(), key=lambda named: named[1].reported_at or snapshot.time)
        reports = {index[name]: report for name, report in by_age}
        dwell = timedelta(minutes=snapshot.settings.min_dwell_minutes)
        for branch, report in reports.items():
            reported[branch], locked[branch] = True, report.locked
            unknown[branch] = report.state == "unknown"
            resting[branch] = bool(
                dwell and report.operated_at and report.operated_at > snapshot.time - dwell
            )
            if state := report.last_known if unknown[branch] else report.state:
                closed[branch] = state == "closed"
        for fault in snapshot.faults:
            for branch in (index[name] for name in fault.tripped):
                since = reports[branch].reported_at if branch in reports else None
                if not (since and fault.time and since > fault.time):
                    closed[branch] = unknown[branch] = False
                elif unknown[branch] and (reports[branch].operated_at or fault.time) <= fault.time:
                    closed[branch] = False
                tripped[branch] = reported[branch] = True
        tagged[[index[tag.switch] for tag in snapshot.tags]] = True
        locked |= tagged
        kind = np.array([switch.kind if switch else "" for switch in switches], dtype=str)
        operable = np.array([bool(switch and switch.operable) for switch in switches], dtype=bool)
        operable &= ~locked & ~unknown
        if (kind == "disconnector").any():
            # One that no switch can make dead can never be opened.
            topology, breaks_load = grid.topology, operable & ~np.isin(kind, ("disconnector", "fuse"))
            always_live = topology.live_buses(closed & ~breaks_load)
            operable &= ~((kind == "disconnector") & closed & always_live[topology.from_bus])
        return SwitchStates(
            reports,
            closed,
            operable,
            unknown,
            locked,
            tagged,
            tripped & ~closed,
            resting,
            kind == "disconnector",
            kind == "fuse",
            int(((kind != "") & ~reported).sum()),
        )
