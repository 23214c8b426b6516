"""The voltmeters and ammeters of the controls. All are read at once, since each tap step reads them again."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tieline.grid.arrays import Complexes
from tieline.grid.flow.equations import Scales
from tieline.grid.model.conductors import Conductors
from tieline.grid.model.elements import Sensor, Side
from tieline.grid.model.network import Network
from tieline.grid.model.nodes import BASE_KVA, Nodes


class Seen(NamedTuple):
    """A flow as the meters see it, by channel. Currents and powers count into the branch."""

    volts: list[complex]
    amps: list[complex]
    kva: list[complex]


class _Channel(NamedTuple):
    plus: int
    minus: int
    base_v: float
    wire: int = 0
    at_from: bool = False
    gain: complex = 0
    base_a: float = 0.0


class Meters:
    """Each meter has a run of channels. Once all are fitted, they can be read."""

    def __init__(self, network: Network, nodes: Nodes, conductors: Conductors) -> None:
        self._network, self._nodes, self._conductors = network, nodes, conductors
        self._channels: list[_Channel] = []
        self._shunts_pu: list[Complexes] = []

    def fit_voltmeter(self, sensor: Sensor) -> slice:
        nodes, bus = self._nodes, sensor.bus
        base_v = nodes.bus_base_v[nodes.bus_number[bus]] * sensor.gain
        channels = [
            _Channel(nodes.number(bus, one), nodes.number(bus, other), base_v)
            for one, other in sensor.terminals
        ]
        return self._fit(channels, np.zeros((len(channels), len(channels)), dtype=complex))

    def fit_at_end(self, branch: str, side: Side) -> slice:
        """A channel for each conductor of the branch."""
        wires, own, at_from = self._conductors, self.wires_of(branch), side == "from"
        ports, shunt_pu = (
            (wires.from_ports, wires.from_shunt_pu) if at_from else (wires.to_ports, wires.to_shunt_pu)
        )
        base_v, base_a = (
            self._nodes.bus_base_v[ports.bus[own.start]],
            self._nodes.bus_base_a[ports.bus[own.start]],
        )
        channels = [
            _Channel(
                ports.plus[k],
                ports.minus[k],
                base_v,
                k,
                at_from,
                wires.gain[k].conj() if at_from else -1,
                base_a,
            )
            for k in range(own.start, own.stop)
        ]
        return self._fit(channels, shunt_pu[own, own].toarray())

    def wires_of(self, branch: str) -> slice:
        return self._conductors.of(self._network.branch_index[branch])

    def read(self, voltage_pu: Complexes, current_pu: Complexes, scales: Scales) -> Seen:
        if not self._channels:
            return Seen([], [], [])
        (plus, minus, base_v, wire, at_from, gain, base_a), shunt_pu = self._wiring
        across_pu = voltage_pu[plus] - voltage_pu[minus]
        scale = np.where(at_from, scales.from_end[wire], scales.to_end[wire])
        into_pu = current_pu[wire] * gain * scale + shunt_pu @ across_pu
        kva = across_pu * into_pu.conj() * BASE_KVA
        return Seen((across_pu * base_v).tolist(), (into_pu * base_a).tolist(), kva.tolist())

    @cached_property
    def _wiring(self) -> tuple[list[np.ndarray], sp.csr_array]:
        columns = [np.array(column) for column in zip(*self._channels, strict=True)]
        return columns, sp.csr_array(sp.block_diag([sp.coo_array(each) for each in self._shunts_pu]))

    def _fit(self, channels: list[_Channel], shunt_pu: Complexes) -> slice:
        self._channels += channels
        self._shunts_pu.append(shunt_pu)
        return slice(len(self._channels) - len(channels), len(self._channels))
