"""The angle across a switch that is about to close."""

import numpy as np

from tieline.grid.arrays import Complexes, Floats
from tieline.grid.flow.compiled import Grid


def angle_across_deg(grid: Grid, voltage_pu: Complexes) -> Floats:
    """For each branch, the largest angle between its two ends on a conductor that is live at both."""
    wires = grid.conductors
    sent, received = wires.gain * wires.from_ports.across(voltage_pu), wires.to_ports.across(voltage_pu)
    product = sent * received.conj()
    angle = np.where(grid.topology.is_traced & (product != 0), np.abs(np.angle(product, deg=True)), 0)
    return np.maximum.reduceat(angle, wires.first[:-1])[: len(grid.network.branches)]
