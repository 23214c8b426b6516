"""A safe order of operations from one switch state to another.

A depth-first search over single operations, with an exact flow after each: dark sections are split first, a
transfer closes before it opens, and there is one loop at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tieline.dsr.graph import graph_of, strip_spurs
from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools, Floats, Ints
from tieline.grid.flow import Flow
from tieline.grid.paralleling import angle_across_deg
from tieline.grid.powers import Powers
from tieline.planning.operations import Operation
from tieline.planning.situation import Situation

Route = tuple[Operation, ...]

# The flows that a search may spend on dead ends, counted in their unknowns.
_SPARE_UNKNOWNS = 400_000
_MOST_SPARE_FLOWS = 600
_MOST_DETOURS = 2
_DETOUR_CHOICES = 3


@dataclass
class Order:
    route: Route | None = None
    """None if no safe order was found."""
    stops: list[tuple[Route, Flow]] = field(default_factory=list)
    """Then: the states without a passing loop that were reached safely on the way."""


class SwitchGraph:
    """Switch blocks as vertices, with all that hold a source as one. A gang of switches is one edge."""

    def __init__(self, situation: Situation) -> None:
        topology = situation.grid.topology
        self._gang = topology.gang
        self._leaders = np.flatnonzero(topology.is_switch & (self._gang == np.arange(len(self._gang))))
        vertex = topology.block + 1
        vertex[np.isin(topology.block, topology.block[topology.source_bus[topology.source_on]])] = 0
        self._kept = np.zeros(int(topology.block.max()) + 2, dtype=bool)
        ends = vertex[topology.from_bus[self._leaders]], vertex[topology.to_bus[self._leaders]]
        self._graph = graph_of(len(self._kept), *ends)

    def on_loops(self, closed: Bools) -> Bools:
        """The closed switches that lie on a loop, or between two."""
        present = np.bincount(self._gang, closed, len(closed))[self._leaders] > 0
        on_loop = np.zeros(len(closed), dtype=bool)
        on_loop[self._leaders] = strip_spurs(self._graph, present, self._kept)[0]
        return on_loop[self._gang] & closed


def find_order(
    situation: Situation, start: Bools, target: Bools, powers: Powers, free: Bools, stopwatch: Stopwatch
) -> Order:
    """`free` switches may be operated twice, to go round a state that is not safe."""
    search = _OrderSearch(situation, target, powers, free)
    for detours in range(_MOST_DETOURS + 1):
        route = search.run(start, detours, stopwatch)
        if route is not None:
            return Order(route)
    return Order(None, list(search.stops.values()))


class _OrderSearch:
    def __init__(self, situation: Situation, target: Bools, powers: Powers, free: Bools) -> None:
        self._situation, self._target, self._powers, self._free = situation, target, powers, free
        self._grid, self._topology = situation.grid, situation.grid.topology
        self._switches = SwitchGraph(situation)
        self._lasting_loops = self._topology.loop_count(target)
        self._spare_flows = min(_SPARE_UNKNOWNS // self._grid.equations.size + 4, _MOST_SPARE_FLOWS)
        self.stops: dict[bytes, tuple[Route, Flow]] = {}

    def run(self, start: Bools, detours: int, stopwatch: Stopwatch) -> Route | None:
        live = self._topology.supply(start)[0]
        splits = np.flatnonzero(start & ~self._target & (self._live_ends(live) == 0))
        route: Route = tuple(Operation(int(branch), False, "restore") for branch in splits)
        closed = start.copy()
        closed[splits] = False
        first = self._situation.flow(closed, self._powers)
        tried = {closed.tobytes(): detours}
        stack = [(closed, live, route, detours, self._moves(closed, live, first, detours))]
        while stack:
            closed, live, route, detours, moves = stack[-1]
            if np.array_equal(closed, self._target):
                return route
            leader = next(moves, None)
            if leader is None:
                stack.pop()
                continue
            gang = np.flatnonzero(
                (self._topology.gang == self._topology.gang[leader]) & (closed == closed[leader])
            )
            left = detours - int(closed[leader] == self._target[leader])
            after = closed.copy()
            after[gang] ^= True
            if tried.get(after.tobytes(), -1) >= left:
                continue
            tried[after.tobytes()] = left
            flow = self._operate(closed, live, gang)
            if flow is None:
                self._spare_flows -= 1
                if self._spare_flows < 0 or stopwatch.out_of_time():
                    return None
                continue
            restores = (flow.live & ~live).any()
            route += tuple(
                Operation(int(k), bool(after[k]), "restore" if restores else "transfer") for k in gang
            )
            if self._topology.loop_count(after) <= self._lasting_loops:
                self._note_stop(route, flow)
            stack.append((after, flow.live, route, left, self._moves(after, flow.live, flow, left)))
        return None

    def _moves(self, closed: Bools, live: Bools, flow: Flow | None, detours: int) -> Iterator[int]:
        """The switches to try next, the most promising first."""
        loops = self._topology.loop_count(closed)
        openings: list[int] = []
        if loops:
            on_loop = self._switches.on_loops(closed) & (self._live_ends(live) == 2)
            # The switch that carries least is the one whose opening changes least.
            carried = self._by_branch(np.abs(flow.current_pu)) if flow else np.zeros(len(closed))
            openings = _sorted(on_loop & ~self._target, carried)
            if detours:
                openings += _sorted(on_loop & self._target & self._free, carried)[:_DETOUR_CHOICES]
        closings: list[int] = []
        wanted = ~closed & self._target
        if loops <= self._lasting_loops:
            ends = self._live_ends(live)
            closings = np.flatnonzero(wanted & (ends == 1)).tolist()
            wanted &= ends == 2
            across: Floats = np.zeros(len(closed))
            if flow:
                wires = self._grid.conductors
                sent, received = (
                    wires.from_ports.across(flow.voltage_pu),
                    wires.to_ports.across(flow.voltage_pu),
                )
                across = self._by_branch(np.abs(np.abs(wires.gain * sent) - np.abs(received)))
                angle = angle_across_deg(self._grid, flow.voltage_pu)
                wanted &= angle <= self._situation.settings.max_parallel_angle_deg
            # The tie with the most voltage across it brings the most relief.
            closings += _sorted(wanted, -across)
        return iter(closings + openings)

    def _operate(self, closed: Bools, live: Bools, gang: Ints) -> Flow | None:
        """The flow once a gang has moved, if that is safe at each of its switches."""
        closed, flow = closed.copy(), None
        for branch in gang:
            closed[branch] ^= True
            flow = self._situation.flow(closed, self._powers)
            if flow is None or (live & ~flow.live).any() or self._situation.bounds.excess(flow).any():
                return None
            live = flow.live
        return flow

    def _note_stop(self, route: Route, flow: Flow) -> None:
        self.stops.setdefault(flow.closed.tobytes(), (route, flow))
        if len(self.stops) > _SPARE_UNKNOWNS // self._grid.equations.size + 1:
            del self.stops[next(iter(self.stops))]

    def _live_ends(self, live: Bools) -> Ints:
        topology = self._topology
        ends = (1 * live[topology.from_node] + live[topology.to_node]) * topology.is_traced
        return self._by_branch(ends).astype(np.int64)

    def _by_branch(self, by_conductor: Floats) -> Floats:
        return np.maximum.reduceat(by_conductor, self._grid.conductors.first[:-1])[: len(self._target)]


def _sorted(chosen: Bools, key: Floats) -> list[int]:
    branches = np.flatnonzero(chosen)
    return branches[np.argsort(key[branches], kind="stable")].tolist()
