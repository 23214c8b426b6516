"""Nodes (the phases of buses), their per-unit bases, and the voltages that are judged."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from tieline.grid.arrays import Complexes, Floats, Ints
from tieline.grid.model.elements import GROUND, PHASES, is_phase
from tieline.grid.model.network import Network

BASE_KVA = 1000.0
"""1 pu of power on one conductor. In a balanced network that conductor carries the three-phase total."""


class Nodes:
    """Numbers every (bus, phase). Ground is the extra number `count`, so voltage vectors end in a zero."""

    def __init__(self, network: Network) -> None:
        self.names = [(bus.id, phase) for bus in network.buses for phase in bus.phases]
        self.count = len(self.names)
        self._number = {name: k for k, name in enumerate(self.names)}
        self.bus_number = {bus.id: k for k, bus in enumerate(network.buses)}
        self.bus: Ints = np.repeat(np.arange(len(network.buses)), [len(b.phases) for b in network.buses])
        spellings = {name for _, name in self.names}
        position = {name: PHASES.index(name[0]) if is_phase(name) else -1 for name in spellings}
        self.phase: Ints = np.array([position[name] for _, name in self.names] + [-1])
        """0, 1 or 2; −1 for a neutral, and for ground."""
        self.is_neutral = self.phase[:-1] < 0
        self.bus_base_v: Floats = np.array([bus.base_kv for bus in network.buses]) * 1000 / math.sqrt(3)
        self.bus_base_a: Floats = BASE_KVA * 1000 / self.bus_base_v / (3 if network.balanced else 1)
        self.bus_base_ohm: Floats = self.bus_base_v / self.bus_base_a

    def number(self, bus: str, phase: str) -> int:
        return self.count if phase == GROUND else self._number[bus, phase]

    def ports(self, terminals: list[tuple[str, str, str]]) -> "Ports":
        """Number a list of (bus, phase, return phase)."""
        number, ground = self._number, self.count
        columns = (
            [self.bus_number[bus] for bus, _, _ in terminals],
            [number[bus, phase] if phase else ground for bus, phase, _ in terminals],
            [number[bus, back] if back else ground for bus, _, back in terminals],
        )
        return Ports(*np.array(columns, dtype=np.int64))


@dataclass(frozen=True)
class Ports:
    """Pairs of nodes of one bus, across which a voltage stands and through which a current flows."""

    bus: Ints
    plus: Ints
    minus: Ints

    def across(self, voltage_pu: Complexes) -> Complexes:
        return voltage_pu[self.plus] - voltage_pu[self.minus]


class MonitoredVoltages:
    """The voltages that are reported and limited: each phase to ground, or line to line on three wires."""

    def __init__(self, network: Network, nodes: Nodes) -> None:
        terminals = []
        for bus in network.buses:
            if bus.internal:
                continue
            terminals += [(bus.id, *pair) for pair in _monitored(bus.phases, bus.three_wire)]
        self.phase_names = [phase + back for _, phase, back in terminals]
        self.ports = nodes.ports(terminals)
        self.scale = np.where(self.ports.minus == nodes.count, 1.0, 1 / math.sqrt(3))

    def read(self, voltage_pu: Complexes) -> Floats:
        return np.abs(self.ports.across(voltage_pu)) * self.scale


@cache
def _monitored(nodes: tuple[str, ...], three_wire: bool) -> list[tuple[str, str]]:
    pairs = []
    for circuit in sorted({node[1:] for node in nodes if is_phase(node)}):
        phases = [phase + circuit for phase in PHASES if phase + circuit in nodes]
        if three_wire and len(phases) > 1:
            pairs += sorted((y, x) if x[0] + y[0] == "ac" else (x, y) for x, y in combinations(phases, 2))
        else:
            pairs += [(phase, GROUND) for phase in phases]
    return pairs
