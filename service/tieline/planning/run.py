"""What the stages of one run share, and the best verified plan so far."""

import numpy as np

from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow
from tieline.grid.powers import Powers
from tieline.messages.recommendation import Refusal
from tieline.planning.inputs.situation import Situation
from tieline.planning.switching.areas import Areas
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.sequence import Route, Way
from tieline.planning.switching.verify import Verified, verify_by_area


class Run:
    def __init__(self, situation: Situation, stopwatch: Stopwatch) -> None:
        self.situation, self.stopwatch = situation, stopwatch
        self.isolation = tuple(Operation(branch, False, "isolate") for branch in situation.isolating)
        self.areas = Areas(situation)
        self.adopted: Verified | None = None
        self.method = "none"
        self.sca_iterations = 0
        self.hold_reason: str | None = None
        self.refusals: list[Refusal] = []
        self.warnings: list[str] = []

    @property
    def final(self) -> Flow:
        """The flow in which the adopted plan ends."""
        return self.way.end

    @property
    def way(self) -> Way:
        """The adopted plan, from the isolation on."""
        assert self.adopted is not None
        return Way(self.adopted.plan.operations[len(self.isolation) :], self.adopted.final)

    def offer(self, route: Route, powers: Powers) -> bool:
        """Verify the isolation followed by `route`, and adopt it if it passes."""
        with self.stopwatch.stage("verify"):
            verdict = verify_by_area(self.situation, self.areas, Plan(self.isolation + route, powers))
        if isinstance(verdict, Refusal):
            self.refusals.append(verdict)
            return False
        self.adopted = verdict
        return True

    def movable(self, closed: Bools) -> Bools:
        """The switches that a search may move. What hangs on a switch in an unknown state is left alone."""
        situation, topology = self.situation, self.situation.grid.topology
        free = situation.free & ~situation.barred
        if (situation.unknown & closed).any():
            unsure = topology.supply(closed)[0] & ~topology.supply(closed & ~situation.unknown)[0]
            unsure_buses = situation.grid.nodes.bus[unsure[:-1]]
            free &= ~np.isin(topology.from_bus, unsure_buses) & ~np.isin(topology.to_bus, unsure_buses)
        return free
