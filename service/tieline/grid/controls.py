"""Regulators and capacitor controls."""

from dataclasses import dataclass

import numpy as np

from tieline.grid.arrays import Bools, Complexes, Floats
from tieline.grid.conductors import Conductors
from tieline.grid.equations import Scales
from tieline.grid.network import Network
from tieline.grid.nodes import Nodes


@dataclass(frozen=True)
class Positions:
    """Where the controls stand."""

    taps: Floats
    shunt_on: Bools


class Controls:
    def __init__(self, network: Network, nodes: Nodes, conductors: Conductors) -> None:
        self._network, self._nodes, self._conductors = network, nodes, conductors
        self.as_given = Positions(
            np.array([regulator.tap for regulator in network.regulators], dtype=float),
            np.array([shunt.on for shunt in network.shunts], dtype=bool),
        )

    def scales(self, positions: Positions) -> Scales:
        ends = {side: np.ones(self._conductors.count) for side in ("from", "to")}
        for regulator, tap in zip(self._network.regulators, positions.taps, strict=True):
            ends[regulator.side][self._conductors.of(self._network.branch_index[regulator.branch])] = 1 / tap
        return Scales(ends["from"], ends["to"], positions.shunt_on)

    def respond(self, positions: Positions, voltage_pu: Complexes, current_pu: Complexes) -> Positions | None:
        """Where the controls move on seeing this flow, or None if they all stay."""
        taps = positions.taps.copy()
        for k, regulator in enumerate(self._network.regulators):
            wire = self._conductors.first[self._network.branch_index[regulator.branch]]
            wire += regulator.watched_conductor
            ports = self._conductors.to_ports if regulator.side == "to" else self._conductors.from_ports
            across = voltage_pu[ports.plus[wire]] - voltage_pu[ports.minus[wire]]
            across_v = across * self._nodes.bus_base_v[ports.bus[wire]]
            seen_v = abs(
                across_v - regulator.compensator_ohm * current_pu[wire] * self._conductors.base_a[wire]
            )
            if across_v and abs(regulator.target_v - seen_v) > regulator.band_v / 2:
                steps = round((regulator.target_v - seen_v) / abs(across_v) / regulator.tap_step)
                taps[k] = np.clip(taps[k] + steps * regulator.tap_step, regulator.tap_min, regulator.tap_max)
        return None if np.array_equal(taps, positions.taps) else Positions(taps, positions.shunt_on)
