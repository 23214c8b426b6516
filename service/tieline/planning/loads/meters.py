"""Scaling the loads of one switch state until its flow matches the meters."""

from dataclasses import dataclass, replace

import numpy as np

from tieline.grid.arrays import Bools, Complexes
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow, solve_or_approximate
from tieline.grid.model.nodes import BASE_KVA
from tieline.grid.model.powers import Powers
from tieline.planning.inputs.snapshot import Measurement

# Load outside these multiples of its forecast tells of a wrong unit, sign or switch state.
LEAST_FACTOR, MOST_FACTOR = 0.1, 4.0
# As shares of the load beyond a meter: where fitting stops, and by how much two good meters may disagree.
_SETTLED, _ACCURACY = 2e-4, 0.02
_MAX_FLOWS = 12


@dataclass(frozen=True, eq=False)
class Meter:
    """A measurement, placed in the switch state of its time."""

    reading: Measurement
    branch: int
    beyond: Bools
    """The nodes that have supply through the branch alone."""
    loads: Bools
    """The load legs among them that draw power."""
    direction: int
    """1 if they are at its to end, else −1."""

    @staticmethod
    def of(grid: Grid, closed: Bools, live: Bools, powers: Powers, reading: Measurement) -> "Meter":
        topology, legs, branch = grid.topology, grid.loads.ports, grid.network.branch_index[reading.branch]
        beyond = live & ~topology.supply(closed & (np.arange(len(closed)) != branch))[0]
        loads = (beyond[legs.plus] | beyond[legs.minus]) & live[legs.plus] & live[legs.minus]
        direction = -1 if beyond[topology.from_node[grid.conductors.of(branch)]].any() else 1
        return Meter(reading, branch, beyond, loads & (powers.load_kva.real > 0), direction)

    def shortfall(self, flow: Flow) -> tuple[complex, complex]:
        """The kVA that the loads beyond lack, and the direction in the P-Q plane that the meter sees."""
        grid, reading, wires = flow.grid, self.reading, flow.grid.conductors.of(self.branch)
        ports, entering = grid.conductors.from_ports, flow.end_currents_pu[0]
        across = flow.voltage_pu[ports.plus[wires]] - flow.voltage_pu[ports.minus[wires]]
        drawn_kva = self.direction * complex(across @ entering[wires].conj()) * BASE_KVA
        if reading.p_kw is not None:
            gap_kva = self.direction * complex(reading.p_kw, reading.q_kvar or 0) - drawn_kva
            return gap_kva.real if reading.q_kvar is None else gap_kva, 1
        # The mean of the phases. If the meter gives the highest, this errs towards more load.
        is_phase = grid.topology.is_traced[wires]
        at_terminals = np.abs(grid.conductors.from_terminals[wires] @ entering)[is_phase]
        current_a = at_terminals.mean() * grid.nodes.bus_base_a[grid.topology.from_bus[self.branch]]
        if not (current_a and drawn_kva):
            return 0, 1
        return drawn_kva * ((reading.current_a or 0) / current_a - 1), drawn_kva / abs(drawn_kva)

    def change(self, flow: Flow, load_kva: complex, made_up_kva: complex = 0) -> complex:
        """The share by which `load_kva` must grow, once other loads have made up a part of the shortfall."""
        gap_kva, seen = self.shortfall(flow)
        if self.reading.p_kw is not None and self.reading.q_kvar is not None:
            return (gap_kva - made_up_kva) / load_kva if load_kva else 0
        along_kva = (load_kva / seen).real
        return ((gap_kva - made_up_kva) / seen).real / along_kva if along_kva else 0

    def miss(self, flow: Flow) -> float:
        return abs(self.shortfall(flow)[0]) / np.abs(flow.powers.load_kva[self.loads]).sum()


def fit(start: Flow, meters: list[Meter]) -> Complexes | Meter:
    """The factor for each load leg with which the flow matches all the meters, or a meter that prevents it.

    A load follows the nearest meter upstream. A factor is complex where reactive power is measured too.
    """
    meters = sorted(meters, key=lambda meter: meter.beyond.sum())
    given_kva, flow = start.powers.load_kva, start
    nearest = np.full(len(given_kva), -1)
    for k, meter in reversed(list(enumerate(meters))):
        nearest[meter.loads] = k
    factors = np.ones(len(given_kva), dtype=complex)
    for _ in range(_MAX_FLOWS):
        before = factors.copy()
        for k, meter in enumerate(meters):
            own, made_up_kva = nearest == k, ((factors - before) * given_kva)[meter.loads].sum()
            wanted = factors[own] * (1 + meter.change(flow, (factors * given_kva)[own].sum(), made_up_kva))
            size = np.clip(wanted.real, LEAST_FACTOR, MOST_FACTOR)
            factors[own] = size + 1j * np.clip(wanted.imag, -size, size)
        flow = solve_or_approximate(
            start.grid, start.closed, replace(start.powers, load_kva=given_kva * factors)
        )
        if max(meter.miss(flow) for meter in meters) < _SETTLED:
            break
    if not flow.is_exact:
        return max(meters, key=lambda meter: meter.miss(start))
    return next((meter for meter in meters if meter.miss(flow) > _ACCURACY), factors)
