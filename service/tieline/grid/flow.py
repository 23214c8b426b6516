"""The exact AC power flow, for radial and meshed states alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tieline.errors import ConvergenceError
from tieline.grid.arrays import Bools, Complexes, Floats
from tieline.grid.compiled import Grid
from tieline.grid.controls import Positions
from tieline.grid.factors import Factors
from tieline.grid.nodes import BASE_KVA, Ports
from tieline.grid.powers import Powers

_MISMATCH_PU = 1e-8
# Controls move on a rough flow: a tap is 0.006 pu, and the next iteration would be several times finer.
_ROUGH_STEP_PU = 1e-4
_MOST_ITERATIONS = 400
_MOST_CONTROL_ROUNDS = 100
_STALLED_AFTER = 12


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved state. Dead nodes stand at 0 V."""

    grid: Grid
    closed: Bools
    powers: Powers
    positions: Positions
    live: Bools
    """By node, with ground last, as is `voltage_pu`."""
    voltage_pu: Complexes
    no_load_voltage_pu: Complexes
    current_pu: Complexes
    """By conductor, through its series impedance, referred to its to end."""
    load_current_pu: Complexes
    is_exact: bool = True
    """False under the linear load model."""
    controls_held: bool = False

    @cached_property
    def loss_kw(self) -> float:
        """In branches and distribution transformers. The sources' own impedance is left out."""
        wires = self.grid.conductors
        current = np.where(wires.is_source, 0, self.current_pu)
        loss_pu = (current.conj() * (wires.z_pu @ current)).real.sum()
        for across, drawn in self._shunts():
            loss_pu += (across.conj() * drawn).real.sum()
        loss_pu += self.grid.loads.transformer_loss_pu(self.load_current_pu)[self.load_served].sum()
        return float(loss_pu * BASE_KVA)

    @cached_property
    def terminal_current_pu(self) -> Floats:
        """By conductor, the larger of the currents at its two ends, referred to its to end."""
        wires = self.grid.conductors
        if not (wires.from_shunt_pu.nnz or wires.to_shunt_pu.nnz):
            return np.abs(self.current_pu)
        (_, at_from), (_, at_to) = self._shunts()
        return np.maximum(
            np.abs(self.current_pu + at_from / wires.gain.conj()), np.abs(self.current_pu - at_to)
        )

    @cached_property
    def loop_count(self) -> int:
        return self.grid.topology.loop_count(self.closed)

    @cached_property
    def load_served(self) -> Bools:
        return self.energises(self.grid.loads.ports)

    @cached_property
    def gauge_pu(self) -> Floats:
        """The voltage on each of the grid's gauges; NaN where it is dead."""
        return np.where(
            self.energises(self.grid.gauges.ports), self.grid.gauges.read(self.voltage_pu), np.nan
        )

    def energises(self, ports: Ports) -> Bools:
        return self.live[ports.plus] & self.live[ports.minus]

    def _shunts(self) -> Iterator[tuple[Complexes, Complexes]]:
        """The voltage across each conductor's own shunt and the current into it: from ends, then to ends."""
        wires = self.grid.conductors
        in_service = np.append(self.closed, np.zeros_like(self.grid.topology.source_on))[wires.owner]
        for ports, shunt in ((wires.from_ports, wires.from_shunt_pu), (wires.to_ports, wires.to_shunt_pu)):
            across = ports.across(self.voltage_pu) * in_service
            yield across, shunt @ across


def solve_flow(
    grid: Grid,
    closed: Bools | None = None,
    powers: Powers | None = None,
    after: Flow | None = None,
) -> Flow:
    """Solve a state, or raise `ConvergenceError`.

    `closed` (by branch) and `powers` default to the model's. The controls act from where they stood in the
    flow that this one comes `after`, or else from where the model has them.
    """
    closed = grid.topology.closed_as_given if closed is None else closed
    return SwitchState(grid, closed, after).solve(powers or grid.nominal_powers)


def solve_or_approximate(grid: Grid, closed: Bools, powers: Powers) -> Flow:
    """The exact flow, or the linear one where there is none. For steering a search, never for publishing."""
    state = SwitchState(grid, closed)
    try:
        return state.solve(powers)
    except ConvergenceError:
        return state.solve_linear(powers)


class SwitchState:
    """One switch state, factorised once and then solved for any powers."""

    def __init__(self, grid: Grid, closed: Bools, after: Flow | None = None) -> None:
        self.grid, self.closed, self._after = grid, closed.copy(), after
        self.live, self.carrying = grid.topology.supply(closed)
        network = grid.network
        self._controls_act = bool(network.regulators or network.capacitor_controls)
        self.start = after.positions if after else grid.controls.as_given
        self._start_scales = grid.controls.scales(self.start)
        self.factors = Factors(grid.equations.matrix(self.live, self.carrying, self._start_scales))
        self.emf = np.append(np.zeros(grid.equations.first_current), -grid.conductors.emf_pu)
        self.no_load = self.factors.solve(self.emf)

    def solve(self, powers: Powers, hold_controls: bool = False) -> Flow:
        search = _FixedPoint(self, powers)
        first_current = self.grid.equations.first_current
        if self._after and np.array_equal(self._after.live, self.live):
            search.unknowns = np.append(self._after.voltage_pu, self._after.current_pu)
        positions, controls = self.start, self.grid.controls
        visited = {positions.key()}
        for _ in range(_MOST_CONTROL_ROUNDS if self._controls_act and not hold_controls else 0):
            search.converge(step_pu=_ROUGH_STEP_PU)
            moved = controls.respond(positions, *np.split(search.unknowns, [first_current]))
            # Controls that hunt come back to where they have been, and are stopped there.
            if moved is None or moved.key() in visited:
                break
            positions = moved
            visited.add(moved.key())
            search.control_change = self.grid.equations.change(
                self.live, self.carrying, self._start_scales, controls.scales(positions)
            )
        search.converge()
        return replace(self._flow(search, powers, positions), controls_held=hold_controls)

    def solve_linear(self, powers: Powers) -> Flow:
        """The paper's approximate load model: each device draws the current that it would at no load.

        It has a solution for any powers, and is never exact.
        """
        search = _FixedPoint(self, powers)
        search.converge(step_pu=np.inf)
        return replace(self._flow(search, powers, self.start), is_exact=False)

    def _flow(self, search: "_FixedPoint", powers: Powers, positions: Positions) -> Flow:
        first_current = self.grid.equations.first_current
        voltage, current = search.unknowns[:first_current], search.unknowns[first_current:]
        no_load = self.no_load[:first_current]
        return Flow(
            self.grid, self.closed, powers, positions, self.live, voltage, no_load, current, search.drawn
        )


class _FixedPoint:
    """Alternates between the devices' currents at the voltages, and the voltages under those currents."""

    def __init__(self, state: SwitchState, powers: Powers) -> None:
        self._state, self._powers, self._grid = state, powers, state.grid
        self.unknowns = state.no_load
        self.control_change: sp.coo_array | None = None
        self.drawn = np.zeros(len(powers.load_kva), dtype=complex)
        self._right_side = state.emf
        loads, units = self._grid.loads.ports, self._grid.generators.ports
        self._dead_loads = ~(state.live[loads.plus] & state.live[loads.minus])
        self._dead_units = ~(state.live[units.plus] & state.live[units.minus])
        self._holders = _VoltageHolders(state, powers.running & ~self._dead_units, powers.generation_kva)

    def converge(self, step_pu: float = 0.0) -> None:
        """Iterate until the currents balance, or until no voltage moves by as much as `step_pu`."""
        least, stalled, ground = np.inf, 0, self._grid.nodes.count
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                right_side = self._injections()
                mismatch = np.abs(right_side - self._right_side).max()
                self._right_side = right_side
                before, self.unknowns = self.unknowns, self._state.factors.solve(right_side)
                if mismatch < _MISMATCH_PU:
                    return
                if step_pu and np.abs(self.unknowns[:ground] - before[:ground]).max() < step_pu:
                    return
                least, stalled = (mismatch, 0) if mismatch < least else (least, stalled + 1)
                if stalled > _STALLED_AFTER:
                    break
        raise ConvergenceError(
            "the power flow does not converge: the load may be more than the network can carry"
        )

    def _injections(self) -> Complexes:
        loads, units = self._grid.loads, self._grid.generators
        right_side = self._state.emf.copy()
        across = loads.ports.across(self.unknowns)
        self.drawn = loads.current_pu(self._powers.load_kva, across, self.drawn)
        self.drawn[self._dead_loads] = 0
        _inject(right_side, loads.ports, -self.drawn)
        if len(units.owner):
            across = units.ports.across(self.unknowns)
            power = units.power_pu(self._powers.generation_kva, across) + 1j * self._holders.correct(across)
            _inject(right_side, units.ports, np.where(self._dead_units, 0, np.conj(power / across)))
        if self.control_change is not None:
            right_side -= self.control_change @ self.unknowns
        right_side[self._grid.nodes.count] = 0
        return right_side


class _VoltageHolders:
    """The reactive power of generators that hold a voltage, corrected through the network's reactance."""

    def __init__(self, state: SwitchState, live_legs: Bools, scheduled_kva: Complexes) -> None:
        units, models = state.grid.generators, state.grid.network.generators
        holding = live_legs & (units.each([unit.voltage_pu or 0 for unit in models]) > 0)
        self._legs, holders = np.flatnonzero(holding), np.unique(units.owner[holding])
        self._added_pu = np.zeros(len(holding))
        self._started = False
        if not len(holders):
            return
        self._shares = (units.owner[holding] == holders[:, None]).astype(float)
        self._scheduled_pu = scheduled_kva.imag[holding] / BASE_KVA
        self._reactive_pu = self._shares @ self._scheduled_pu
        self._shares /= self._shares.sum(axis=1, keepdims=True)
        self._target_pu = self._shares @ units.rated_pu[holding] * [models[k].voltage_pu for k in holders]
        spans = [models[k].voltage_q_kvar or (-np.inf, np.inf) for k in holders]
        self._least_pu, self._most_pu = np.array(spans).T / BASE_KVA
        plus, minus = units.ports.plus[holding], units.ports.minus[holding]
        across = state.no_load[plus] - state.no_load[minus]
        probes = np.zeros((len(state.emf), len(holders)), dtype=complex)
        np.add.at(probes, plus, (self._shares * np.conj(1j / across)).T)
        np.subtract.at(probes, minus, (self._shares * np.conj(1j / across)).T)
        probes[state.grid.nodes.count] = 0
        response = np.column_stack([state.factors.solve(probe) for probe in probes.T])
        in_phase = (response[plus] - response[minus]) * np.conj(across / np.abs(across))[:, None]
        self._rise = self._shares @ in_phase.real

    def correct(self, across_pu: Complexes) -> Floats:
        """What each leg adds to its scheduled reactive power."""
        if self._started and len(self._legs):
            shortfall = self._target_pu - self._shares @ np.abs(across_pu[self._legs])
            reactive = self._reactive_pu
            rise = self._rise * np.where(shortfall > 0, reactive < self._most_pu, reactive > self._least_pu)
            free = rise.any(axis=0)
            rise = rise[free]
            # A generator at a source cannot move its voltage, so directions with no effect are left alone.
            step = np.linalg.solve(rise.T @ rise + 1e-14 * np.eye(len(free)), rise.T @ shortfall[free])
            self._reactive_pu = np.clip(reactive + step, self._least_pu, self._most_pu)
            self._added_pu[self._legs] = self._reactive_pu @ self._shares - self._scheduled_pu
        self._started = True
        return self._added_pu


def _inject(right_side: Complexes, ports: Ports, current_pu: Complexes) -> None:
    np.add.at(right_side, ports.plus, current_pu)
    np.subtract.at(right_side, ports.minus, current_pu)
