"""What there is to draw of one run. Power flows are solved again; the search is not."""

import numpy as np

from tieline.grid.arrays import Bools
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.present.situation import assess
from tieline.planning.report.replay import flows_of


class Scene:
    """Raises `InputError` if the snapshot names something that its network lacks."""

    def __init__(self, snapshot: Snapshot, advice: Recommendation) -> None:
        situation, network = assess(snapshot), snapshot.network
        self.advice, self.grid, self.limits = advice, situation.grid, situation.limits
        self._closed_before = situation.switches.closed
        self.operated = [network.switch_index[step.switch] for step in advice.steps]
        self.faulted_branches = np.flatnonzero(situation.faults.branches | situation.work.branches).tolist()
        self.faulted_buses = [
            network.bus_index[fault.bus] for fault in situation.snapshot.faults if fault.bus
        ]
        self.suspected_buses = situation.faults.suspect_buses
        self.before, *_, last = flows_of(situation, advice)
        self.after = last if advice.after else None

    def closed_after(self, done: int) -> Bools:
        closed = self._closed_before.copy()
        for step, branch in zip(self.advice.steps[:done], self.operated, strict=False):
            closed[branch] = step.action == "close"
        return closed

    def dark_buses_after(self, done: int) -> Bools:
        """Those with a phase that has no supply."""
        live = self.grid.topology.supply(self.closed_after(done))[0]
        return np.bincount(self.grid.nodes.bus, ~live[:-1]) > 0
