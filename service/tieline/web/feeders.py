"""A network's feeders, and the buses that each of them supplies."""

import numpy as np

from tieline.grid.arrays import Bools, Ints
from tieline.grid.flow.compiled import Grid
from tieline.grid.model.topology import components


class Feeders:
    """A feeder is all that hangs on one branch out of a substation, which is its head."""

    def __init__(self, grid: Grid) -> None:
        network, topology = grid.network, grid.topology
        self._ends = np.column_stack([topology.from_bus, topology.to_bus])
        self._in_substation = _substation_buses(grid)
        inside = self._in_substation[self._ends]
        self._outside: Bools = ~inside.any(axis=1)
        self._heads = np.flatnonzero(inside.sum(axis=1) == 1)
        self._first_bus = self._ends[self._heads][~inside[self._heads]]
        # Heads that end at one bus, such as a bank of single-phase regulators, start one feeder.
        buses, firsts, self._feeder_of_head = np.unique(
            self._first_bus, return_index=True, return_inverse=True
        )
        heads = [network.branches[k] for k in self._heads[firsts]]
        self.names = [
            network.buses[bus].id if head.kind == "transformer" else head.id
            for head, bus in zip(heads, buses, strict=True)
        ]

    def of_buses(self, closed: Bools) -> Ints:
        """For each bus, its feeder's place in `names`; -1 in a substation, or with no path to one."""
        count = len(self._in_substation)
        label = components(count, *self._ends[closed & self._outside].T)
        feeder_of_label = np.full(count, -1)
        feeding = closed[self._heads]
        np.maximum.at(feeder_of_label, label[self._first_bus[feeding]], self._feeder_of_head[feeding])
        return feeder_of_label[label]


def _substation_buses(grid: Grid) -> Bools:
    """The sources, and all down to the busbars at the voltage of most switches."""
    topology = grid.topology
    base_kv = np.array([bus.base_kv for bus in grid.network.buses])
    levels, counts = np.unique(base_kv[topology.from_bus[topology.is_switch]], return_counts=True)
    above = base_kv > 1.2 * (levels[counts.argmax()] if len(levels) else base_kv.max())
    inside = above.copy()
    inside[topology.to_bus[above[topology.from_bus]]] = True
    inside[topology.from_bus[above[topology.to_bus]]] = True
    inside[topology.source_bus] = True
    # A transformer's own breaker is no feeder's head.
    ends = np.array([topology.from_bus, topology.to_bus])[:, grid.is_substation_switch]
    inside[ends[:, inside[ends].any(axis=0)]] = True
    return inside
