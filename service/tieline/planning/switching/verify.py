"""Verifies a plan by replaying it step by step, on power flows that no search has touched."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.exact import Flow, SwitchState
from tieline.grid.flow.paralleling import angle_across_deg
from tieline.grid.model.powers import Powers
from tieline.messages.recommendation import Refusal, State
from tieline.planning.loads.worth import load_worth_kw
from tieline.planning.present.flows import Flows
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.switching.feeders import Feeders
from tieline.planning.switching.figures import describe, describe_in_turn, unsolved, violations
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.practice import (
    edge_ties,
    held_in_substations,
    idle_closings,
    neighbours_ties,
    wrong_supplies,
)
from tieline.planning.switching.switch_graph import carries_current

# Past this, the angle across an open switch is a transformer's and not the load's.
_PHASE_SHIFT_DEG = 20.0

Breach = tuple[str, str, float | None, float | None]
"""The rule, the element, the value and the limit."""


@dataclass(frozen=True, eq=False)
class Verified:
    plan: Plan
    states: list[State]
    """The state after each operation."""
    controls_held: list[bool]
    live: list[Bools]
    """The nodes that have supply after each operation."""
    closed: Bools
    final: Flow | None
    """The last flow.

    It is None only for an isolation that leaves no solution, which must go out all the same.
    """


class Verifier:
    def __init__(self, situation: Situation) -> None:
        self._situation, self._flows = situation, Flows(situation.grid)

    def verify(self, plan: Plan) -> Verified | Refusal:
        """Replay a plan, and refuse it at the first rule that it breaks."""
        replay, operations = _Replay(self._situation, self._flows, plan), plan.operations
        states: list[State] = []
        controls_held: list[bool] = []
        live: list[Bools] = []
        while len(states) < len(operations):
            feeders = replay.independent_transfers(operations[len(states) :])
            count = 2 * len(feeders.transfers) if feeders else 1
            taken, onward = operations[len(states) : len(states) + count], copy(replay)
            if feeders and (together := onward.side_by_side(taken, feeders)):
                replay, states, controls_held = onward, states + together, controls_held + [False] * count
                live += [replay.live] * count
                continue
            for operation in taken:
                for rule, element, value, limit in replay.step(operation):
                    return Refusal(rule=rule, step=len(states) + 1, element=element, value=value, limit=limit)
                states.append(replay.state())
                controls_held.append(replay.flow is not None and replay.flow.controls_held)
                live.append(replay.live)
        for rule, element, value, limit in replay.end():
            return Refusal(rule=rule, step=0, element=element, value=value, limit=limit)
        return Verified(plan, states, controls_held, live, replay.closed, replay.flow)

    def audit(
        self, plan: Plan, changes: Mapping[int, Powers] | None = None
    ) -> Iterator[tuple[State, bool, list[Breach]]]:
        """Go on past a broken rule, for an order that a person wrote.

        Yields the state, whether controls are held, and the breaches: for each step, and then for the end.
        `changes` are the powers that replace the plan's once so many steps are done.
        """
        replay = _Replay(self._situation, self._flows, plan)
        for done, checks in enumerate((*map(replay.step, plan.operations), replay.end())):
            if changes and done in changes:
                replay.set_powers(changes[done])
            # How a substation runs is for people to decide.
            breaches = [breach for breach in checks if breach[0] != "substation"]
            yield replay.state(), replay.flow is not None and replay.flow.controls_held, breaches


def _end_state(situation: Situation, plan: Plan) -> Bools:
    closed = situation.switches.closed.copy()
    for operation in plan.operations:
        closed[operation.branch] = operation.close
    return closed


class _Replay:
    """One replay of a plan. It changes no array in place, so a copy can try steps out."""

    def __init__(self, situation: Situation, flows: Flows, plan: Plan) -> None:
        self._situation, self._flows, self._plan = situation, flows, plan
        self._grid, self._topology, self._switches = (
            situation.grid,
            situation.grid.topology,
            situation.switches,
        )
        self.closed, self._last = situation.switches.closed.copy(), _end_state(situation, plan)
        self.flow = situation.present
        self.live = self.flow.live if self.flow else self._topology.supply(self.closed)[0]
        self._first_live, self._was_dark = self.live, ~self.live
        self._loops = self._topology.loop_count(self.closed)
        self._last_loops = self._topology.loop_count(self._last) if plan.operations else self._loops
        self._last_live = self._topology.supply(self._last)[0] if plan.operations else self.live
        # A plan that picks something up, or takes it back from a neighbour, may use the substations.
        self._handed_back = neighbours_ties(self._grid) & self.closed & ~self._last
        self._most_loops = self._loops
        if self._is_way_back():
            as_given = self._topology.closed_as_given
            self._handed_back = self._handed_back | ~as_given
            self._most_loops = max(self._loops, self._topology.loop_count(self._last & as_given))
        restores = (self._last_live & ~self.live).any() or self._handed_back.any()
        only_transfers = all(each.purpose == "transfer" for each in plan.operations)
        self._interrupts = not only_transfers and self._would_interrupt()
        self._is_isolating = True
        self._edge_ties = edge_ties(self._grid)
        self._held = held_in_substations(situation, self.closed) & (not restores)

    def set_powers(self, powers: Powers) -> None:
        self._plan = replace(self._plan, powers=powers)

    @property
    def _powers(self) -> Powers:
        powers = self._plan.powers
        return self._situation.once_interrupted(powers, self._was_dark) if self._interrupts else powers

    def _is_way_back(self) -> bool:
        """Whether the plan brings load back after an outage, or prepares that by leaving no tie closed."""
        if self._situation.has_outage or self.live.all():
            return False
        as_given, legs = self._topology.closed_as_given, self._grid.loads.ports
        then_live = self._last_live if (self._last & ~as_given).any() else self._topology.supply(as_given)[0]
        gained = then_live & ~self.live
        return bool((gained[legs.plus] | gained[legs.minus]).any())

    def _would_interrupt(self) -> bool:
        """Whether the plan takes supply from nodes that no fault has darkened."""
        situation, closed = self._situation, self.closed.copy()
        spared = situation.warm & ~situation.darkened
        for branch, close, _ in self._plan.operations:
            closed[branch] = close
            if not close and (spared & ~self._topology.supply(closed)[0]).any():
                return True
        return False

    def state(self) -> State:
        limits, forecast = self._situation.limits, self._situation.forecast_powers
        return (
            describe(self.flow, limits, forecast) if self.flow else unsolved(self._grid, self.live, forecast)
        )

    def independent_transfers(self, ahead: tuple[Operation, ...]) -> Feeders | None:
        """The next pairs of a closing and an opening, if two or more are on feeders of their own."""
        if self._loops or len(ahead) < 4 or not ahead[0].close:
            return None
        feeders = Feeders(self._grid, self.closed)
        for first, second in zip(ahead[::2], ahead[1::2], strict=False):
            is_transfer = first.close and not second.close and first.purpose == second.purpose == "transfer"
            if not (is_transfer and feeders.claim(first.branch, second.branch)):
                break
        return feeders if len(feeders.transfers) > 1 else None

    def side_by_side(self, operations: tuple[Operation, ...], feeders: Feeders) -> list[State] | None:
        """Check independent transfers with one flow for all closings, and one for all openings.

        Return None unless they are all plain and safe.
        """
        if any(self._dispatch()) or not self.flow:
            return None
        flows = [self.flow]
        for alike in (operations[::2], operations[1::2]):
            if any(self.step(*alike)) or self.flow.controls_held or (self.live != flows[0].live).any():
                return None
            flows.append(self.flow)
        if self._loops:
            return None
        return list(
            describe_in_turn(flows, feeders.shares(), self._situation.limits, self._situation.forecast_powers)
        )

    def step(self, *operations: Operation) -> Iterator[Breach]:
        """Carry out one operation, or several that are alike and independent, and yield what they break."""
        situation, operation, branches = self._situation, operations[0], [each.branch for each in operations]
        name = self._grid.network.branches[operation.branch].id
        for each in operations:
            yield from self._equipment(each, name)
        is_at_fault = (
            operation.branch in situation.isolation.branches
            or situation.faults.must_stay_open[operation.branch]
        )
        isolates_fault = operation.purpose == "isolate" and is_at_fault
        self._is_isolating = cuts_fault_out = isolates_fault and (self._is_isolating or self._is_fault_live())
        releases = operation.purpose == "isolate" and situation.work.are_active
        if operation.purpose == "isolate" and (operation.close or not (isolates_fault or releases)):
            yield "needless_isolation", name, None, None
        if not cuts_fault_out:
            yield from self._live_faults("fault_not_isolated")
            yield from self._dispatch()
        if operation.close:
            yield from self._paralleling(branches, name)

        before, was_live, self.closed = self.closed, self.live, self.closed.copy()
        self.closed[branches] = operation.close
        if operation.close:
            yield from self._live_faults("closes_on_fault")
            if situation.must_stay_open[branches].any():
                yield "closes_on_fault", name, None, None
        powers = situation.powers if cuts_fault_out else self._powers
        flows = self._flows.after_step(self.closed, powers, self.flow)
        if situation.carrier and self.flow and flows:
            yield from situation.carrier.breaches_in_step(self.flow, flows[-1])
        self.flow, loops_before = flows[-1] if flows else None, self._loops
        self.live = self.flow.live if self.flow else self._topology.supply(self.closed)[0]
        self._loops = self.flow.loop_count if self.flow else self._topology.loop_count(self.closed)
        self._was_dark = self._was_dark | ~self.live
        if cuts_fault_out:
            return
        for rule, element in wrong_supplies(self._grid, before, self.closed):
            yield rule, element, None, None
        if not flows:
            yield "no_solution", name, None, None
        if operation.close and self._loops > max(self._last_loops + len(operations), loops_before):
            yield "second_loop", name, self._loops, self._last_loops + 1
        if self._handed_back[branches].all() and not operation.close:
            # What a neighbour's tie feeds is interrupted until we feed it again. After an outage, the same
            # holds for any tie on the way back.
            yield from self._lost_supply("drops_load", was_live, self._last_live)
        elif not releases:
            yield from self._lost_supply("drops_load", was_live & ~self._may_darken(was_live), self.live)
            yield from self._reliance(before)
        for flow in flows:
            yield from self._new_violations(flow)

    def end(self) -> Iterator[Breach]:
        situation, settings, name = self._situation, self._situation.settings, self._grid.network.name
        yield from self._live_faults("fault_not_isolated")
        if (
            settings.lambda_v is None
            and settings.open_switches is None
            and self._last_loops > self._most_loops
        ):
            yield "loop_left", name, self._last_loops, self._most_loops
        only_isolates = not self._plan.counted_operations(situation)
        if not only_isolates and (self.closed & situation.work.must_stay_open).any():
            yield "work_not_isolated", name, None, None
        yield from self._dead_phases()
        for branch in np.flatnonzero(self._idle_closings()):
            yield "closes_for_no_load", self._grid.network.branches[branch].id, None, None
        self.flow = self._flows.of(self.closed, self._powers, self.flow)
        # The isolation alone has no choice to answer for, though regulators that hunt may settle elsewhere.
        sets_nothing = not self._plan.powers.manual and np.array_equal(
            self._plan.powers.generation_kva, situation.pickup_powers.generation_kva
        )
        if self.flow and not (only_isolates and sets_nothing):
            yield from self._new_violations(self.flow)
        elif not (self.flow or (only_isolates and self._plan.operations)):
            yield "no_solution", name, None, None

    def _idle_closings(self) -> Bools:
        """Mark the closings that end up feeding no load. One that fed load in an earlier stage is excused."""
        first = self._situation.switches.closed
        idle, closed = idle_closings(self._grid, first, self.closed), first.copy()
        for operation in self._plan.operations if self._situation.remote_faults else ():
            closed[operation.branch] = operation.close
            if operation.close and idle.any():
                idle &= ~closed | idle_closings(self._grid, first, closed)
        return idle

    def _is_fault_live(self) -> bool:
        return any(self._live_faults("fault_not_isolated"))

    def _may_darken(self, live: Bools) -> Bools:
        """What an earlier stage has picked up may be interrupted again, if the plan then serves more."""
        situation, legs = self._situation, self._grid.loads.ports
        if situation.remote_faults and not self._plan.sheds:
            worth_kw = load_worth_kw(self._grid, situation.forecast_powers, situation.settings)
            now_kw, last_kw = (
                worth_kw @ (each[legs.plus] & each[legs.minus]) for each in (live, self._last_live)
            )
            return situation.darkened & (last_kw > now_kw)
        return situation.darkened & self._plan.sheds

    def _equipment(self, operation: Operation, name: str) -> Iterator[Breach]:
        switches, branch = self._switches, operation.branch
        if not switches.operable[branch]:
            yield "unknown_state" if switches.unknown[branch] else "locked", name, None, None
        if self.closed[branch] == operation.close:
            yield "already_there", name, None, None
        if self._held[branch]:
            yield "substation", name, None, None
        if operation.close and self._edge_ties[branch]:
            yield "parallels_neighbour", name, None, None
        if switches.is_fuse[branch] and operation.close:
            yield "closes_fuse", name, None, None
        if switches.is_disconnector[branch] and carries_current(self._grid, self.closed, branch):
            yield "disconnector_on_load", name, None, None

    def _dispatch(self) -> Iterator[Breach]:
        """Set the generators, and check that state.

        They are set straight after the isolation, and the next step may be late.
        """
        before = self.flow
        self.flow = before and self._flows.once_dispatched(before, self._powers)
        if self.flow is None and before:
            yield "no_solution", self._grid.network.name, None, None
        elif self.flow and self.flow is not before:
            yield from self._new_violations(self.flow)

    def _live_faults(self, rule: str) -> Iterator[Breach]:
        """Yield the faults that have supply.

        An unknown switch counts as closed, unless it borders what is dark.
        """
        faults, topology, network = self._situation.faults, self._topology, self._grid.network
        off_limits = faults.suspect_buses | faults.tagged_buses
        if not (faults.located or off_limits.any()):
            return
        closed = self.closed | (self._switches.unknown & ~faults.must_stay_open)
        live = topology.supply(closed)[0]
        live_buses = topology.buses_with(live)
        for branch in np.flatnonzero(faults.branches & closed & live_buses[topology.from_bus]):
            yield rule, network.branches[branch].id, None, None
        newly_live = topology.buses_with(self._topology.supply(self.closed)[0] & ~self._first_live)
        for bus in np.flatnonzero((faults.buses & live_buses) | (off_limits & newly_live)):
            yield rule, network.buses[bus].id, None, None

    def _paralleling(self, branches: list[int], name: str) -> Iterator[Breach]:
        voltage = self.flow.voltage_pu if self.flow else SwitchState(self._grid, self.closed).no_load
        angle = round(float(angle_across_deg(self._grid, voltage)[branches].max()), 3)
        limit = self._situation.settings.max_parallel_angle_deg
        if angle > limit:
            yield "phase_shift" if angle > _PHASE_SHIFT_DEG else "angle", name, angle, limit

    def _reliance(self, before: Bools) -> Iterator[Breach]:
        """Check that the step would drop nothing and feed the same, if the unknown switches were open."""
        unknown = self._switches.unknown
        if not (unknown & self.closed).any():
            return
        sure_before, sure_after = (
            self._topology.supply(state & ~unknown)[0] for state in (before, self.closed)
        )
        yield from self._lost_supply("relies_on_unknown", sure_before, sure_after)
        picked_up = self.live & ~self._topology.supply(before)[0]
        if not (picked_up & sure_after).any():
            yield from self._lost_supply("relies_on_unknown", picked_up, sure_after)

    def _lost_supply(self, rule: str, before: Bools, after: Bools) -> Iterator[Breach]:
        lost, loads = before & ~after, self._grid.loads.ports
        if lost.any():
            lost_kw = self._situation.powers.load_kva.real[lost[loads.plus] | lost[loads.minus]].sum()
            yield rule, self._grid.nodes.names[int(lost.argmax())][0], round(lost_kw, 3), 0

    def _new_violations(self, flow: Flow) -> Iterator[Breach]:
        for found in violations(flow, self._situation.bounds):
            circulates = found.kind == "overload" and self._loops > self._last_loops
            yield "circulating_current" if circulates else found.kind, found.element, found.value, found.limit
        if protection := protection_of(self._situation):
            for rule, element, value, limit in protection.breaches(
                flow, in_passing=self._loops > self._last_loops
            ):
                yield rule, element, round(value, 3), round(limit, 3)

    def _dead_phases(self) -> Iterator[Breach]:
        """Check that each bus which the plan energises gets every phase that the network can give it."""
        topology = self._topology
        picked_up = topology.buses_with(self.live & self._was_dark)
        if picked_up.any():
            possible = topology.supply(topology.is_fixed | topology.is_switch)[0]
            for bus in np.flatnonzero(picked_up & topology.buses_with(possible & ~self.live)):
                yield "dead_phase", self._grid.network.buses[bus].id, None, None
