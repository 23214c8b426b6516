"""A safe order of operations from one switch state to another.

A depth-first search over single operations, with an exact flow after each: dark sections are split first, a
transfer closes before it opens, and there is one loop at a time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import graph_of, strip_spurs
from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools, Floats, Ints
from tieline.grid.flow import Flow
from tieline.grid.paralleling import angle_across_deg
from tieline.grid.powers import Powers
from tieline.messages.recommendation import Purpose
from tieline.planning.inputs.situation import Situation
from tieline.planning.switching.areas import Areas
from tieline.planning.switching.operations import Operation

Route = tuple[Operation, ...]

# The flows that a search may spend on dead ends, counted in their unknowns.
_SPARE_UNKNOWNS = 400_000
_MAX_SPARE_FLOWS = 600
# How many switches may be operated twice, and whether ties that are to stay open are among them.
_ATTEMPTS = (0, False), (1, False), (2, False), (1, True), (2, True)
_DETOUR_CHOICES = 3


class Way(NamedTuple):
    """Operations that are each safe, and the flow that they end in."""

    route: Route
    end: Flow


class Order(NamedTuple):
    way: Way | None
    """None if no safe order was found."""
    stops: list[Way]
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
    situation: Situation, start: Flow | None, target: Bools, powers: Powers, free: Bools, stopwatch: Stopwatch
) -> Order:
    """From `start`, or from the isolation if that has no flow.

    `free` switches may be operated twice, to go round a state that is not safe.
    """
    start = start and situation.once_dispatched(start, powers)
    search = _OrderSearch(situation, target, powers, free)
    for detours, by_other_ties in _ATTEMPTS:
        if way := search.run(start, detours, by_other_ties, stopwatch):
            return Order(way, [])
    return Order(None, list(search.stops.values()))


def find_order_by_area(
    situation: Situation,
    areas: Areas,
    start: Flow | None,
    target: Bools,
    powers: Powers,
    free: Bools,
    stopwatch: Stopwatch,
) -> Order:
    """The same, by independent parts of the network. A part with no safe order stays as it is."""
    parts = areas.around(situation.closed != target) if start is situation.present else []
    if not parts:
        return find_order(situation, start, target, powers, free, stopwatch)
    route: list[Operation] = []
    closed, ends = situation.closed.copy(), []
    for area in parts:
        own, branches = area.situation, area.branches
        way = find_order(
            own, own.present, target[branches], area.share_of(powers), free[branches], stopwatch
        ).way
        if way:
            route += [operation._replace(branch=int(branches[operation.branch])) for operation in way.route]
            closed[branches] = way.end.closed
            ends.append((area, way.end))
    end = areas.end_flow(closed, powers, ends)
    ways = [Way(tuple(route), end)] if end else []
    return Order(ways[0], []) if ways and len(ends) == len(parts) else Order(None, ways)


class _Stage(NamedTuple):
    route: Route
    closed: Bools
    live: Bools
    flow: Flow | None
    detours: int
    moves: Iterator[int]


class _OrderSearch:
    def __init__(self, situation: Situation, target: Bools, powers: Powers, free: Bools) -> None:
        self._situation, self._target, self._powers, self._free = situation, target, powers, free
        self._grid, self._topology = situation.grid, situation.grid.topology
        self._switches = SwitchGraph(situation)
        self._lasting_loops = self._topology.loop_count(target)
        self._spare_flows = min(_SPARE_UNKNOWNS // self._grid.equations.size + 4, _MAX_SPARE_FLOWS)
        self.stops: dict[bytes, Way] = {}
        self._by_other_ties = False

    def run(self, start: Flow | None, detours: int, by_other_ties: bool, stopwatch: Stopwatch) -> Way | None:
        self._by_other_ties = by_other_ties
        stack = [self._split_dark_sections(start, detours)]
        tried = {stack[0].closed.tobytes(): detours}
        while stack:
            stage, gangs = stack[-1], self._topology.gang
            if np.array_equal(stage.closed, self._target):
                return Way(stage.route, stage.flow) if stage.flow else None
            leader = next(stage.moves, None)
            if leader is not None:
                gang = np.flatnonzero((gangs == gangs[leader]) & (stage.closed == stage.closed[leader]))
                left = stage.detours - int(stage.closed[leader] == self._target[leader])
                closed = stage.closed.copy()
                closed[gang] ^= True
                if tried.get(closed.tobytes(), -1) >= left:
                    continue
                tried[closed.tobytes()] = left
                if way := self._operate(stage, gang):
                    stack.append(self._stage(way.route, closed, way.end.live, way.end, left))
                    continue
            else:
                stack.pop()
            self._spare_flows -= 1
            if self._spare_flows < 0 or stopwatch.out_of_time():
                break
        return None

    def _split_dark_sections(self, start: Flow | None, detours: int) -> _Stage:
        closed = (start.closed if start else self._situation.isolated).copy()
        live, flow = self._topology.supply(closed)[0], start
        splits = np.flatnonzero(closed & ~self._target & (self._live_ends(live) == 0)).tolist()
        for branch in splits:
            closed[branch] = False
            flow = self._situation.flow(closed, self._powers, flow)
        flow = (
            self._situation.flow(closed, self._powers, flow) if np.array_equal(closed, self._target) else flow
        )
        return self._stage(tuple(Operation(k, False, "restore") for k in splits), closed, live, flow, detours)

    def _stage(self, route: Route, closed: Bools, live: Bools, flow: Flow | None, detours: int) -> _Stage:
        loops = flow.loop_count if flow else self._topology.loop_count(closed)
        if route and flow and loops <= self._lasting_loops:
            self._note_stop(Way(route, flow))
        return _Stage(route, closed, live, flow, detours, self._moves(closed, live, flow, loops, detours))

    def _moves(
        self, closed: Bools, live: Bools, flow: Flow | None, loops: int, detours: int
    ) -> Iterator[int]:
        """The switches to try next, the most promising first."""
        openings: list[int] = []
        if loops:
            on_loop = self._switches.on_loops(closed) & (self._live_ends(live) == 2)
            # The switch that carries least is the one whose opening changes least.
            carried = self._by_branch(np.abs(flow.current_pu)) if flow else np.zeros(len(closed))
            openings = _sorted(on_loop & ~self._target, carried)
            if detours:
                openings += _sorted(on_loop & self._target & self._free, carried)[:_DETOUR_CHOICES]
        closings: list[int] = []
        stand_ins: list[int] = []
        if loops <= self._lasting_loops:
            ends = self._live_ends(live)
            closings = np.flatnonzero(~closed & self._target & (ends == 1)).tolist()
            ties = ~closed & (ends == 2)
            across: Floats = np.zeros(len(closed))
            if flow:
                wires = self._grid.conductors
                sent, received = (
                    wires.from_ports.across(flow.voltage_pu),
                    wires.to_ports.across(flow.voltage_pu),
                )
                across = self._by_branch(np.abs(np.abs(wires.gain * sent) - np.abs(received)))
                angle = angle_across_deg(self._grid, flow.voltage_pu)
                ties &= angle <= self._situation.settings.max_parallel_angle_deg
            # The tie with the most voltage across it brings the most relief.
            closings += _sorted(ties & self._target, -across)
            if detours and self._by_other_ties:
                stand_ins = _sorted(ties & ~self._target & self._free, -across)[:_DETOUR_CHOICES]
        return iter(closings + openings + stand_ins)

    def _operate(self, stage: _Stage, gang: Ints) -> Way | None:
        """Move a gang, if that is safe at each of its switches."""
        closed, live, flow = stage.closed.copy(), stage.live, stage.flow
        for branch in gang:
            closed[branch] ^= True
            flows = self._situation.step_flows(closed, self._powers, flow)
            if not flows or (live & ~flows[0].live).any():
                return None
            if any(self._situation.bounds.excess(each).any() for each in flows):
                return None
            flow, live = flows[-1], flows[-1].live
        assert flow is not None
        purpose: Purpose = "restore" if (live & ~stage.live).any() else "transfer"
        return Way(stage.route + tuple(Operation(k, bool(closed[k]), purpose) for k in gang.tolist()), flow)

    def _note_stop(self, way: Way) -> None:
        self.stops.setdefault(way.end.closed.tobytes(), way)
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
