"""What holds in every radial state: the least that each arc must deliver, and so the highest voltages."""

from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import ROOT
from tieline.dsr.lower_bound.chains import Chains
from tieline.dsr.lower_bound.single_line import SingleLine
from tieline.grid.arrays import Bools, Floats


class Draws(NamedTuple):
    """P, then Q, by arc. They hold while the arc feeds its end."""

    certain: Floats
    """The least that its end draws with its spurs, and at a junction with any tree beyond."""
    delivered: Floats
    """The least that it delivers, with any tree beyond."""
    on_loop: Bools


def min_draws(line: SingleLine, chains: Chains) -> Draws:
    start, vertex_count = line.graph.start, line.vertex_count
    back = np.arange(len(start)) ^ 1
    end = start[back]
    on_loop = (chains.anchor[start] == start) & (chains.anchor[end] == end) & (end != ROOT)
    certain, delivered = np.zeros((2, 2, len(start)))
    for k, part in enumerate((np.real, np.imag)):
        shunt = part(line.bus_shunt_pu)
        own = line.demand_pu[0, :, k] + shunt * np.where(
            shunt > 0, line.min_voltage_squared, line.max_voltage_squared
        )
        np.add.at(own, start, np.minimum(part(line.arc_shunt_pu), 0) * line.max_voltage_squared[start])
        own = np.bincount(chains.anchor, own, vertex_count)
        floor = np.minimum(own[1:], 0).sum()
        # The most that each arc can bring back, over the walks that never turn round. Any tree is among them.
        export: Floats = np.zeros(len(start))
        while True:
            onward = np.maximum(np.bincount(start, export, vertex_count)[end] - export[back], floor)
            deeper = np.clip(own[end] + onward, floor, 0) * on_loop
            if np.allclose(deeper, export, rtol=0, atol=1e-12):
                break
            export = deeper
        certain[k], delivered[k] = own[end] + onward * chains.is_junction[end], own[end] + onward
    return Draws(certain, delivered, on_loop)


def max_voltage_squareds(line: SingleLine, draws: Draws) -> Floats:
    """By vertex on a loop: the source's |V|², less the least drop along any path to it."""
    start, z_pu = line.graph.start, np.repeat(line.z_pu, 2)
    in_network = ~np.repeat(line.is_source, 2)
    if (z_pu.imag < 0).any() or not np.allclose(line.gain_squared[in_network], 1, rtol=0, atol=1e-12):
        return line.max_voltage_squared
    arcs = np.flatnonzero(draws.on_loop)
    drop = 2 * (z_pu.real * draws.delivered[0] + z_pu.imag * draws.delivered[1])[arcs]
    voltage_squared: Floats = 1.0 * (np.arange(line.vertex_count) == ROOT)
    while True:
        higher = voltage_squared.copy()
        np.maximum.at(
            higher,
            start[arcs ^ 1],
            voltage_squared[start[arcs]] * line.gain_squared[arcs] - np.maximum(drop, 0),
        )
        if np.array_equal(higher, voltage_squared):
            return np.minimum(voltage_squared - np.minimum(drop, 0).sum(), line.max_voltage_squared)
        voltage_squared = higher
