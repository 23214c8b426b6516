"""A safe switching sequence from one state to another.

It is a depth-first search with an exact flow after each operation. Of the safe sequences, branch and bound
keeps the one that brings most load back soonest.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow.exact import Flow
from tieline.grid.model.powers import Powers
from tieline.messages.recommendation import Purpose
from tieline.planning.loads.worth import load_worth_kw
from tieline.planning.present.flows import Flows
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.switching.minutes import delays_by_switch
from tieline.planning.switching.movable import movable
from tieline.planning.switching.moves import Moves, SwitchMove
from tieline.planning.switching.operations import Operation, Sequence
from tieline.planning.switching.practice import wrong_supplies
from tieline.planning.switching.side_by_side import side_by_side
from tieline.planning.switching.switch_graph import carries_current

# The flows that a search may spend on dead ends, counted in their unknowns, and at most.
_SPARE_UNKNOWNS = 400_000
_MAX_SPARE_FLOWS = 600
# Of those, the share that may go on a quicker sequence once one is known.
_SHARE_FOR_SOONER = 0.15
# How many switches may be operated twice, and whether ties that are to stay open are among them.
_ATTEMPTS = (0, False), (1, False), (2, False), (1, True), (2, True)
# Counts against each step that follows the isolation for planned work, which should come last.
_AFTER_RELEASE_KW = 1e-6


class Sequencing(NamedTuple):
    complete: Sequence | None
    stops: list[Sequence]
    """The states with no passing loop that were reached safely, if no whole sequence was found."""


class Start(NamedTuple):
    closed: Bools
    flow: Flow | None


class Sequencer:
    def __init__(self, situation: Situation, stopwatch: Stopwatch) -> None:
        self.situation, self.flows, self._stopwatch = situation, Flows(situation.grid), stopwatch

    def find(
        self, start: Start, target: Bools, powers: Powers, operable: Bools, interrupts: bool = False
    ) -> Sequencing:
        """Search for a safe sequence. `operable` switches may be operated twice, to avoid a state that is not
        safe.

        With `interrupts`, what was picked up after a fault may lose its supply again.
        """
        search = _Search(self, target, powers, operable, interrupts)
        return search.run(start, self._stopwatch, _ATTEMPTS if operable.any() else _ATTEMPTS[:1])

    def straight(self, start: Start, target: Bools, powers: Powers) -> Sequence | None:
        return self.find(start, target, powers, np.zeros_like(target)).complete

    def after_opening(self, start: Start, branches: Iterable[int], powers: Powers) -> tuple[Start, Powers]:
        """Open switches that interrupt load. Return the state, and the powers once that load is back.

        They open one at a time, since the controls settle after each.
        """
        situation, opened = self.situation, list(branches)
        closed, end = start.closed.copy(), start.closed.copy()
        end[opened] = False
        later = situation.once_interrupted(powers, ~situation.grid.topology.supply(end)[0])
        meanwhile = situation.once_interrupted(later, ~situation.warm)
        flow = start.flow and self.flows.once_dispatched(start.flow, meanwhile)
        for branch in opened:
            closed[branch] = False
            flow = self.flows.of(closed.copy(), meanwhile, flow)
        return Start(closed, flow), later

    def served_kw(self, flow: Flow) -> float:
        """Return the worth of the served load, rounded so that equal loads compare equal."""
        return round(float(self.worth_kw @ flow.load_served), 6)

    def could_serve_more(self, flow: Flow) -> bool:
        """Whether any dark load has a path to a supply, so that only a limit keeps it dark."""
        reach = flow.grid.topology.supply(flow.closed | movable(self.situation, flow.closed))[0]
        legs = flow.grid.loads.ports
        return bool((reach[legs.plus] & reach[legs.minus] & ~flow.load_served).any())

    @cached_property
    def worth_kw(self) -> Floats:
        return load_worth_kw(self.situation.grid, self.situation.forecast_powers, self.situation.settings)


class _Node(NamedTuple):
    operations: tuple[Operation, ...]
    closed: Bools
    live: Bools
    flow: Flow | None
    waiting_kw: float
    detours: int


class _Search:
    def __init__(
        self, sequencer: Sequencer, target: Bools, powers: Powers, operable: Bools, interrupts: bool
    ) -> None:
        situation, worth_kw = sequencer.situation, sequencer.worth_kw
        self._situation, self._flows, self._target, self._powers = situation, sequencer.flows, target, powers
        self._grid, self._topology = situation.grid, situation.grid.topology
        self._delays, self._interrupts = delays_by_switch(situation), interrupts
        self._moves = Moves(situation, target, operable, worth_kw, interrupts)
        self._keeps_supply = ~situation.darkened if interrupts else self._moves.live_at_the_end
        self._worth_kw = worth_kw * (self._serves(self._moves.live_at_the_end) | interrupts)
        self._spare_flows = min(_SPARE_UNKNOWNS // self._grid.equations.size + 4, _MAX_SPARE_FLOWS)
        self._stops: dict[bytes, Sequence] = {}

    def run(self, start: Start, stopwatch: Stopwatch, attempts: tuple[tuple[int, bool], ...]) -> Sequencing:
        flow = start.flow and self._flows.once_dispatched(start.flow, self._powers)
        live = flow.live if flow else self._topology.supply(start.closed)[0]
        path = [_Node((), start.closed, live, flow, 0.0, 0)]
        for operations, end in (
            side_by_side(self._moves, flow, self._powers, self._flows, self._broken) if flow else ()
        ):
            path.append(_Node(path[-1].operations + operations, end.closed, live, end, 0.0, 0))
        for detours, by_other_ties in attempts:
            if found := self._best(
                [node._replace(detours=detours) for node in path], by_other_ties, stopwatch
            ):
                return Sequencing(found, [])
        return Sequencing(None, list(self._stops.values()))

    def _best(self, path: list[_Node], by_other_ties: bool, stopwatch: Stopwatch) -> Sequence | None:
        best: Sequence | None = None
        stack = [(node, self._moves_from(node, by_other_ties)) for node in path]
        reached = {node.closed.tobytes(): (node.detours, 0.0) for node in path}
        while stack:
            node, moves = stack[-1]
            if np.array_equal(node.closed, self._target):
                end = self._flows.of(node.closed, self._powers, node.flow)
                if end and not best:
                    self._spare_flows = int(_SHARE_FOR_SOONER * self._spare_flows) + 2
                best = Sequence(node.operations, end, node.waiting_kw) if end else best
                stack.pop()
            elif (best and node.waiting_kw >= best.waiting_kw) or (move := next(moves, None)) is None:
                stack.pop()
            elif onward := self._foresee(node, move, reached, best):
                if made := self._make(node, onward):
                    stack.append((made, self._moves_from(made, by_other_ties)))
                self._spare_flows -= bool(best or not made)
                if (best or not made) and (self._spare_flows < 0 or stopwatch.out_of_time()):
                    break
        return best

    def _moves_from(self, node: _Node, by_other_ties: bool) -> Iterator[SwitchMove]:
        loops = node.flow.loop_count if node.flow else self._topology.loop_count(node.closed)
        if node.operations and node.flow and loops <= self._moves.lasting_loops:
            self._stops.setdefault(
                node.closed.tobytes(), Sequence(node.operations, node.flow, node.waiting_kw)
            )
            if len(self._stops) > _SPARE_UNKNOWNS // self._grid.equations.size + 1:
                del self._stops[next(iter(self._stops))]
        return self._moves.next(node.closed, node.live, node.flow, loops, node.detours > 0, by_other_ties)

    def _foresee(
        self, node: _Node, move: SwitchMove, reached: dict[bytes, tuple[int, float]], best: Sequence | None
    ) -> _Node | None:
        """Apply a move to the topology alone.

        Return None if that rules it out, or if a better way there is known.
        """
        gangs, closed, last = self._topology.gang, node.closed.copy(), move[-1]
        branches = dict.fromkeys(
            k
            for leader in move
            for k in np.flatnonzero((gangs == gangs[leader]) & (closed == closed[leader])).tolist()
        )
        closed[list(branches)] ^= True
        if self._situation.switches.is_disconnector[last]:
            before = closed.copy()
            before[last] = node.closed[last]
            if carries_current(self._grid, before, last):
                return None
        if any(wrong_supplies(self._grid, node.closed, closed)):
            return None
        may_change_supply = self._situation.work.are_active or self._interrupts or not node.live.all()
        live = self._topology.supply(closed)[0] if may_change_supply else node.live
        delay = self._delays[list(branches)].sum()
        waiting_kw = node.waiting_kw + (delay - 1) * self._dark_kw(node.live) + self._dark_kw(live)
        must_open = self._situation.work.must_stay_open
        waiting_kw += _AFTER_RELEASE_KW * (must_open.any() and not (node.closed & must_open).any())
        detours = node.detours - int(node.closed[last] == self._target[last])
        known_detours, known_kw = reached.get(closed.tobytes(), (-1, 0.0))
        if (known_detours >= detours and known_kw <= waiting_kw) or (best and waiting_kw >= best.waiting_kw):
            return None
        reached[closed.tobytes()] = detours, waiting_kw
        purpose: Purpose = "transfer"
        if (live & ~node.live).any() or not node.live[
            self._topology.from_node[self._grid.conductors.of(last)]
        ].any():
            purpose = "restore"
        if (node.live & ~live).any() or (must_open[last] and not (closed & must_open).any()):
            purpose = "restore" if self._interrupts and not must_open[last] else "isolate"
        isolates = self._situation.must_stay_open & (purpose == "restore")
        operations = tuple(
            Operation(k, bool(closed[k]), "isolate" if isolates[k] else purpose) for k in branches
        )
        return _Node(node.operations + operations, closed, live, None, waiting_kw, detours)

    def _make(self, node: _Node, onward: _Node) -> _Node | None:
        """Solve the exact flow after each operation of a move. Return None unless all are safe."""
        closed, flow, judged = node.closed.copy(), node.flow, None
        for operation in onward.operations[len(node.operations) :]:
            closed[operation.branch] = operation.close
            flows = self._flows.after_step(closed, self._powers, flow)
            if not flows or (node.live & self._keeps_supply & ~flows[0].live).any():
                return None
            # A switch with no supply leaves the flow as it is.
            if flows[0].voltage_pu is not judged and any(self._broken(each) is not None for each in flows):
                return None
            if (
                (carrier := self._situation.carrier)
                and flow
                and any(carrier.breaches_in_step(flow, flows[-1]))
            ):
                return None
            flow, judged = flows[-1], flows[-1].voltage_pu
        return onward._replace(flow=flow)

    def _broken(self, flow: Flow) -> Floats | None:
        """Return None if a flow is safe.

        Else return its excess over the bounds, which is 0 if only protection objects.
        """
        excess, protection = self._situation.bounds.excess(flow), protection_of(self._situation)
        in_passing = flow.loop_count > self._moves.lasting_loops
        is_unsafe = excess.any() or (protection and any(protection.breaches(flow, in_passing=in_passing)))
        return excess if is_unsafe else None

    def _dark_kw(self, live: Bools) -> float:
        return float(self._worth_kw @ ~self._serves(live))

    def _serves(self, live: Bools) -> Bools:
        return live[self._grid.loads.ports.plus] & live[self._grid.loads.ports.minus]
