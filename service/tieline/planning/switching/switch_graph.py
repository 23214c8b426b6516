"""The network as switch blocks, and what one switch carries."""

import numpy as np

from tieline.dsr.graph import Graph, graph_of, strip_spurs
from tieline.grid.arrays import Bools, Ints
from tieline.grid.flow.compiled import Grid
from tieline.grid.model.topology import components


class SwitchGraph:
    """Switch blocks as vertices, with all that hold a source as one. A gang of switches is one edge."""

    def __init__(self, grid: Grid) -> None:
        topology = grid.topology
        self._gang = topology.gang
        self._leaders = np.flatnonzero(topology.is_switch & (self._gang == np.arange(len(self._gang))))
        self.vertex: Ints = topology.block + 1
        """By bus."""
        self.vertex[np.isin(topology.block, topology.block[topology.source_bus[topology.source_on]])] = 0
        self.tails, self.heads = self.vertex[topology.from_bus], self.vertex[topology.to_bus]
        self._kept = np.zeros(int(topology.block.max()) + 2, dtype=bool)
        self._graph = graph_of(len(self._kept), self.tails[self._leaders], self.heads[self._leaders])

    def on_loops(self, closed: Bools, part: Ints | None = None) -> Bools:
        """The closed switches that lie on a loop, or between two. Each `part`, by branch, is seen alone."""
        graph, kept = self._graph, self._kept
        if part is not None:
            own_source = len(kept) + part[self._leaders]
            kept = np.zeros(own_source.max() + 1, dtype=bool)
            ends = (np.where(each == 0, own_source, each) for each in graph.start.reshape(-1, 2).T)
            graph = graph_of(len(kept), *ends)
        return self._without_spurs(graph, closed, kept)

    def on_the_way_to(self, buses: Bools, closed: Bools) -> Bools:
        """The closed switches that lead from a source to any of the buses, or lie on a loop."""
        kept = self._kept.copy()
        kept[0] = kept[self.vertex[buses]] = True
        return self._without_spurs(self._graph, closed, kept)

    def sections(self, joining: Bools) -> Ints:
        """For each vertex, the section that these switches join it into."""
        return components(len(self._kept), self.tails[joining], self.heads[joining])

    def _without_spurs(self, graph: Graph, closed: Bools, kept: Bools) -> Bools:
        present = np.bincount(self._gang, closed, len(closed))[self._leaders] > 0
        remains = np.zeros(len(closed), dtype=bool)
        remains[self._leaders] = strip_spurs(graph, present, kept)[0]
        return remains[self._gang] & closed


def carries_current(grid: Grid, closed: Bools, branch: int) -> bool:
    """Whether, were it closed, a switch would carry the current of a loop, a load, a generator or a shunt."""
    topology, is_it = grid.topology, np.arange(len(closed)) == branch
    live, without = topology.supply(closed | is_it)[0], topology.supply(closed & ~is_it)[0]
    fed = topology.buses_with(live & ~without)
    if not fed.any():
        return bool(live[topology.from_node[grid.conductors.of(branch)]].any())
    shunts = [grid.nodes.bus_number[shunt.bus] for shunt in grid.network.shunts]
    return bool(fed[grid.loads.ports.bus].any() or fed[grid.generators.ports.bus].any() or fed[shunts].any())
