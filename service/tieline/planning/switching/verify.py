"""The last word on a plan: a replay, step by step, that shares nothing with the searches that made it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow, SwitchState
from tieline.grid.paralleling import angle_across_deg
from tieline.messages.recommendation import Refusal, State
from tieline.planning.inputs.situation import Situation
from tieline.planning.switching.areas import Areas
from tieline.planning.switching.figures import combined, describe, violations
from tieline.planning.switching.operations import Operation, Plan

# Past this, the angle across an open switch is a transformer's and not the load's.
_PHASE_SHIFT_DEG = 20.0

Breach = tuple[str, str, float | None, float | None]
"""The rule, the element, the value and the limit."""


@dataclass(frozen=True, eq=False)
class Verified:
    plan: Plan
    states: list[State]
    """After each operation."""
    controls_held: list[bool]
    final: Flow


def verify(situation: Situation, plan: Plan) -> Verified | Refusal:
    """Replay a plan on exact flows. The first rule that it breaks refuses it."""
    replay = _Replay(situation, plan)
    states, controls_held = [], []
    for number, operation in enumerate(plan.operations, 1):
        for rule, element, value, limit in replay.step(operation):
            return Refusal(rule=rule, step=number, element=element, value=value, limit=limit)
        assert replay.flow is not None
        states.append(describe(replay.flow, situation.limits, situation.forecast_powers))
        controls_held.append(replay.flow.controls_held)
    for rule, element, value, limit in replay.end():
        return Refusal(rule=rule, step=0, element=element, value=value, limit=limit)
    assert replay.flow is not None
    return Verified(plan, states, controls_held, replay.flow)


def verify_by_area(situation: Situation, areas: Areas, plan: Plan) -> Verified | Refusal:
    """The same verdict, from a replay of each independent part of the network."""
    operated, closed = np.zeros_like(situation.closed), situation.closed.copy()
    for operation in plan.operations:
        operated[operation.branch], closed[operation.branch] = True, operation.close
    parts = areas.around(operated)
    if not parts:
        return verify(situation, plan)
    branches = np.array([operation.branch for operation in plan.operations])
    replayed: dict[int, tuple[int, State, bool]] = {}
    latest, ends = [], []
    for part, area in enumerate(parts):
        numbers = np.flatnonzero(np.isin(branches, area.branches)).tolist()
        own = (
            plan.operations[k]._replace(branch=int(area.branches.searchsorted(branches[k]))) for k in numbers
        )
        powers = area.share_of(plan.powers)
        start, verdict = (verify(area.situation, Plan(steps, powers)) for steps in ((), tuple(own)))
        if isinstance(verdict, Refusal):
            return verdict.model_copy(update={"step": verdict.step and numbers[verdict.step - 1] + 1})
        if isinstance(start, Refusal):
            return start
        latest.append(describe(start.final, area.situation.limits))
        replayed |= {k: (part, verdict.states[at], verdict.controls_held[at]) for at, k in enumerate(numbers)}
        ends.append((area, verdict.final))

    states, controls_held = [], []
    for number in range(len(branches)):
        part, latest[part], held = replayed[number]
        states.append(combined(latest))
        controls_held.append(held)
    final = areas.end_flow(closed, plan.powers, ends)
    if final is None:
        return Refusal(rule="no_solution", step=0, element=situation.network.name)
    return Verified(plan, states, controls_held, final)


class _Replay:
    def __init__(self, situation: Situation, plan: Plan) -> None:
        self._situation, self._plan = situation, plan
        self._grid, self._topology = situation.grid, situation.grid.topology
        self._closed = situation.closed.copy()
        self.flow = situation.present
        self._live = self.flow.live if self.flow else self._topology.supply(self._closed)[0]
        self._was_dark = ~self._live
        self._first_loops = self._loops = self._topology.loop_count(self._closed)
        last = self._closed.copy()
        for operation in plan.operations:
            last[operation.branch] = operation.close
        self._last_loops = self._topology.loop_count(last) if plan.operations else self._loops

    def step(self, operation: Operation) -> Iterator[Breach]:
        branch, situation = operation.branch, self._situation
        name = situation.network.branches[branch].id
        if not situation.free[branch]:
            yield "unknown_state" if situation.unknown[branch] else "locked", name, None, None
        if self._closed[branch] == operation.close:
            yield "already_there", name, None, None
        isolates = operation.purpose == "isolate"
        if isolates and (operation.close or not situation.barred[branch]):
            yield "needless_isolation", name, None, None
        if not isolates:
            yield from self._live_faults("fault_not_isolated")
            yield from self._dispatch()
        if operation.close and situation.barred[branch] and not situation.faults.located:
            yield "closes_on_fault", name, None, None
        if operation.close:
            yield from self._paralleling(branch, name)

        before, was_live = self._closed.copy(), self._live
        self._closed[branch] = operation.close
        if operation.close:
            yield from self._live_faults("closes_on_fault")
        flows = situation.step_flows(
            self._closed, situation.powers if isolates else self._plan.powers, self.flow
        )
        if not flows:
            yield "no_solution", name, None, None
            return
        self.flow, loops_before, self._loops = flows[-1], self._loops, flows[-1].loop_count
        if operation.close and self._loops > max(self._last_loops + 1, loops_before):
            yield "second_loop", name, self._loops, self._last_loops + 1
        self._live = self.flow.live
        self._was_dark |= ~self._live
        if not isolates:
            yield from self._lost_supply("drops_load", was_live, self._live)
            yield from self._reliance(before)
            for flow in flows:
                yield from self._new_violations(flow)

    def end(self) -> Iterator[Breach]:
        situation, settings = self._situation, self._situation.settings
        yield from self._live_faults("fault_not_isolated")
        if (
            settings.lambda_v is None
            and settings.open_switches is None
            and self._last_loops > self._first_loops
        ):
            yield "loop_left", situation.network.name, self._last_loops, self._first_loops
        yield from self._dead_phases()
        self.flow = situation.flow(self._closed, self._plan.powers, self.flow)
        if self.flow is None:
            yield "no_solution", situation.network.name, None, None
        else:
            yield from self._new_violations(self.flow)

    def _dispatch(self) -> Iterator[Breach]:
        """The generators are set straight after the isolation, and the next step may be long in coming."""
        before = self.flow
        self.flow = before and self._situation.once_dispatched(before, self._plan.powers)
        if self.flow is None and before:
            yield "no_solution", self._situation.network.name, None, None
        elif self.flow and self.flow is not before:
            yield from self._new_violations(self.flow)

    def _live_faults(self, rule: str) -> Iterator[Breach]:
        """A switch in an unknown state is taken to be closed here."""
        situation, topology = self._situation, self._topology
        if not situation.faults.are_active:
            return
        closed = self._closed | situation.unknown
        live_buses = self._buses_with(topology.supply(closed)[0][:-1])
        for branch in np.flatnonzero(situation.faulted_branches & closed & live_buses[topology.from_bus]):
            yield rule, situation.network.branches[branch].id, None, None
        for bus in np.flatnonzero(situation.faults.buses & live_buses):
            yield rule, situation.network.buses[bus].id, None, None

    def _paralleling(self, branch: int, name: str) -> Iterator[Breach]:
        voltage = self.flow.voltage_pu if self.flow else SwitchState(self._grid, self._closed).no_load
        angle = round(float(angle_across_deg(self._grid, voltage)[branch]), 3)
        limit = self._situation.settings.max_parallel_angle_deg
        if angle > limit:
            yield "phase_shift" if angle > _PHASE_SHIFT_DEG else "angle", name, angle, limit

    def _reliance(self, before: Bools) -> Iterator[Breach]:
        """Were the unknown switches open, the step must still drop nothing, and still feed what it feeds."""
        unknown = self._situation.unknown
        if not (unknown & self._closed).any():
            return
        sure_before, sure_after = (
            self._topology.supply(state & ~unknown)[0] for state in (before, self._closed)
        )
        yield from self._lost_supply("relies_on_unknown", sure_before, sure_after)
        picked_up = self._live & ~self._topology.supply(before)[0]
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

    def _dead_phases(self) -> Iterator[Breach]:
        """A bus that the plan energises gets every phase that the network can give it."""
        picked_up = self._buses_with(self._live[:-1] & self._was_dark[:-1])
        if picked_up.any():
            possible = self._topology.supply(self._topology.is_fixed | self._topology.is_switch)[0]
            for bus in np.flatnonzero(picked_up & self._buses_with(possible[:-1] & ~self._live[:-1])):
                yield "dead_phase", self._situation.network.buses[bus].id, None, None

    def _buses_with(self, nodes: Bools) -> Bools:
        counted = nodes & ~self._grid.nodes.is_neutral
        return np.bincount(self._grid.nodes.bus, counted, len(self._situation.network.buses)) > 0
