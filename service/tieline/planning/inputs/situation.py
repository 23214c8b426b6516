"""The facts of a snapshot, as arrays: what stands where, what is faulted, and what may be operated."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from hashlib import blake2b

import numpy as np

from tieline.dsr.reduced.objective import Objective
from tieline.errors import ConvergenceError
from tieline.grid.arrays import Bools
from tieline.grid.compiled import compile_grid
from tieline.grid.flow import Flow, SwitchState
from tieline.grid.limits import Limits
from tieline.grid.powers import Powers
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.cold_load import cold, lately_picked_up
from tieline.planning.inputs.faults import Faults
from tieline.planning.inputs.forecast import line_up
from tieline.planning.inputs.history import history_of
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.inputs.suspects import find_suspects
from tieline.planning.inputs.switch_states import SwitchStates

_CACHED_UNKNOWNS = 4_000_000
_RUNAWAY_TAP = 0.03


class Situation:
    """Raises `InputError` if the snapshot names something that the network lacks."""

    def __init__(self, snapshot: Snapshot, powers: Powers | None = None, emergency: bool = False) -> None:
        """`powers` stand in for the forecast's. In an `emergency`, steps are bounded as under a fault."""
        self.snapshot, self.settings = snapshot, snapshot.settings
        horizon_hours = 0 if snapshot.trigger == "manual" else self.settings.lookahead_hours
        hold = timedelta(hours=self.settings.forecast_hold_hours)
        self.outlook = line_up(
            snapshot.network, snapshot.forecast, snapshot.time, timedelta(hours=horizon_hours), hold
        )
        self.network = self.outlook.network
        self.forecast_powers = self.powers = powers or self.outlook.periods[0].powers
        self.whole_grid = compile_grid(self.network)
        self._flows: dict[bytes, Flow | None] = {}
        self.switches = switches = SwitchStates.of(self.network, snapshot)
        history = history_of(snapshot, switches)
        suspects = find_suspects(self.whole_grid, snapshot, history, self.powers)
        located = (fault for fault in snapshot.faults if fault.is_located)
        self.faults = faults = Faults.of(self.whole_grid, switches, located, suspects)
        self.emergency = emergency or faults.are_active
        self.closed, self.free, self.unknown = switches.closed, switches.operable, switches.unknown
        self.tripped, self.resting = switches.tripped | (suspects.trips & ~self.closed), switches.resting
        self.faulted_branches, self.barred = faults.branches, faults.must_stay_open
        self.faulted_buses = faults.buses | faults.suspect_buses
        self.objective = Objective.of(
            self.whole_grid,
            self.settings.objective,
            self.settings.energy_price,
            self.settings.balance_weight_kw,
            self.settings.balance_branches,
        )
        self.lost_sources: Bools = faults.lost_sources
        """Those that no switch can part from a fault."""
        self.grid = (
            self.whole_grid.without_sources(self.lost_sources) if self.lost_sources.any() else self.whole_grid
        )
        self.still_cold = lately_picked_up(self.grid, snapshot, history, self.barred)
        """By node."""
        if powers is None and self.still_cold.any():
            self.powers = cold(self.grid, self.powers, ~self.still_cold, self.settings.cold_load_factor)

    @cached_property
    def limits(self) -> Limits:
        """Those in force: the emergency limits while a fault is active."""
        return self._limits(self.faults.are_active)

    def _limits(self, emergency: bool) -> Limits:
        given = self.settings
        vmin, vmax, loading_pct = given.vmin, given.vmax, 100.0
        if emergency:
            vmin = vmin if given.emergency_vmin is None else given.emergency_vmin
            vmax, loading_pct = given.emergency_vmax or vmax, given.emergency_loading_pct
        return replace(
            Limits.of(self.grid, vmin, vmax, given.ignore_ratings, loading_pct),
            voltage_tolerance_pu=given.voltage_tolerance_pu,
            loading_tolerance=given.loading_tolerance_pct / 100,
        )

    @cached_property
    def bounds(self) -> Limits:
        """What no step may break: the limits, eased where they were broken before the plan or the fault."""
        return self.standing_limits.eased_to(flow) if (flow := self.after_isolation) else self.standing_limits

    @cached_property
    def standing_limits(self) -> Limits:
        """The limits, eased where they were broken before the fault."""
        flow = self.flow(self.closed | self.tripped, self.powers)
        limits = self._limits(True) if self.emergency else self.limits
        return limits.eased_to(flow) if flow else limits

    def picking_up_at(self, powers: Powers) -> "Situation":
        """The same with another dispatch from the isolation on. A violation that it cures may not return."""
        generation_kva = np.where(powers.running, powers.generation_kva, self.powers.generation_kva)
        dispatched = Situation(
            self.snapshot, replace(self.powers, generation_kva=generation_kva), self.emergency
        )
        other = copy(self)
        other.pickup_powers, other.bounds = powers, self.bounds.within(dispatched.bounds)
        return other

    @cached_property
    def isolated(self) -> Bools:
        """The switch states once the faults are cut out."""
        return self.closed & ~self.barred

    @cached_property
    def pickup_powers(self) -> Powers:
        """The powers from the isolation on. What is dark then comes back cold, and without its generators."""
        live = self.grid.topology.supply(self.isolated)[0]
        return cold(self.grid, self.powers, live, self.settings.cold_load_factor)

    @cached_property
    def present(self) -> Flow | None:
        return self.flow(self.closed, self.powers)

    def flow(
        self, closed: Bools, powers: Powers, after: Flow | None = None, hold: bool = False
    ) -> Flow | None:
        """The exact flow of a state, if it has one. Controls start from the flow that it comes `after`."""
        if after and not after.controls_held and _key(after.closed, after.powers) == _key(closed, powers):
            return after
        positions = after.positions if after else self.grid.controls.as_given
        key = _key(closed, powers) + positions.key() + bytes(hold)
        if key not in self._flows:
            if len(self._flows) * self.grid.equations.size > _CACHED_UNKNOWNS:
                del self._flows[next(iter(self._flows))]
            try:
                self._flows[key] = SwitchState(self.grid, closed, after).solve(powers, hold)
            except ConvergenceError:
                self._flows[key] = None
        return self._flows[key]

    def once_dispatched(self, flow: Flow, powers: Powers) -> Flow | None:
        """The flow when the generators have been set, and the next switch has not moved yet."""
        differs = powers.generation_kva != flow.powers.generation_kva
        is_new = differs.any() and (differs & flow.energises(self.grid.generators.ports)).any()
        return self.flow(flow.closed, powers, flow) if is_new else flow

    def step_flows(self, closed: Bools, powers: Powers, after: Flow | None) -> list[Flow]:
        """The flows that must be safe after an operation, or none if it has no solution. The last one holds.

        Regulators in a loop can work against each other until they reach their end stops. Where they would,
        the advice is to put the controls on manual while the loop is closed, and both outcomes must be safe.
        """
        acting = self.flow(closed, powers, after)
        if acting and after and (closed & ~after.closed).any() and acting.loop_count:
            before, now = after.positions, acting.positions
            if (np.abs(now.taps - before.taps) > _RUNAWAY_TAP).any() or (
                now.in_reverse != before.in_reverse
            ).any():
                held = self.flow(closed, powers, after, hold=True)
                return [acting, held] if held else []
        return [acting] if acting else []

    @cached_property
    def after_isolation(self) -> Flow | None:
        closed, flow = self.closed.copy(), self.present
        for branch in self.isolating:
            closed[branch] = False
            flow = self.flow(closed, self.powers, flow)
        return flow

    @cached_property
    def isolating(self) -> list[int]:
        """The borders of the faulted sections that are closed, those that feed a fault first."""
        branches = np.flatnonzero(self.closed & self.barred)
        if len(branches) < 2:
            return branches.tolist()
        topology, wires = self.grid.topology, self.grid.conductors.first[branches]
        live = topology.supply(self.isolated)[0]
        feeds = live[topology.from_node[wires]] | live[topology.to_node[wires]]
        return [*branches[feeds].tolist(), *branches[~feeds].tolist()]

    def flows_of(self, advice: Recommendation) -> Iterator[Flow | None]:
        """The flow before the advice, after each step, and at the end: those whose figures it gives."""
        generation = self.pickup_powers.generation_kva.copy()
        first_leg = np.searchsorted(self.grid.generators.owner, np.arange(len(self.network.generators)))
        for order in advice.dispatch:
            unit = self.network.generator_index[order.generator]
            generation[first_leg[unit] + self.leg_names(unit).index(order.phase)] = complex(
                order.p_kw, order.q_kvar
            )
        advised = replace(self.pickup_powers, generation_kva=generation)
        closed, flow = self.closed.copy(), self.present
        yield flow
        for step in advice.steps:
            closed[self.network.switch_index[step.switch]] = step.action == "close"
            powers = self.powers if step.purpose == "isolate" else advised
            flow = flow and self.once_dispatched(flow, powers)
            yield (flow := self.flow(closed, powers, flow, step.hold_controls))
        yield self.flow(closed, advised, flow)

    def leg_names(self, generator: int) -> list[str]:
        legs = self.network.generators[generator].legs
        return ["abc" if self.network.balanced else leg.phase + leg.return_phase for leg in legs]


def _key(closed: Bools, powers: Powers) -> bytes:
    parts = closed, powers.load_kva, powers.generation_kva, powers.running
    return blake2b(b"".join(part.tobytes() for part in parts)).digest()
