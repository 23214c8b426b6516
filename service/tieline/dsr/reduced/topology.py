"""The part of a network in which switching can change anything, as a graph.

Sources hang from one root. Branches that always work together share an edge. Radial spurs fold into the
vertex that they hang from. A loop that no switch can open is cut, and keeps the current that it has.
"""

from collections.abc import Sequence

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT, edges_of, graph_of, heaviest_forest, spanning_edges, strip_spurs
from tieline.grid.arrays import Bools, Floats, Ints
from tieline.grid.elements import Regulator
from tieline.grid.flow import Flow
from tieline.grid.topology import components

OUTSIDE = -1


class ReducedTopology:
    """Built on a `reference` flow that feeds all that can be fed. `operable` branches may be operated.

    A phase is one source phase, wherever it leads: a service transformer's secondary is in the phase of its
    primary. Owners are the branches and then the sources, as in `Conductors`.
    """

    def __init__(
        self, reference: Flow, operable: Bools, kept_buses: Ints, one_way: Sequence[Regulator]
    ) -> None:
        self.grid = grid = reference.grid
        self.phase: Ints = np.where(reference.live, grid.topology.feeding_phase(reference.closed), OUTSIDE)
        self.phase_count = int(max(self.phase.max(), 0)) + 1
        operable = operable & ~np.isin(grid.topology.gang, grid.topology.gang[~operable])
        while True:
            self._reduce(reference.closed, operable, kept_buses)
            for regulator in one_way:
                self._bar_feeding_from_behind(regulator)
            # A block that no one switch can feed on all its phases keeps the switches that feed it now.
            fed = np.append(self.grow(np.zeros(self.edge_count)) != NO_ARC, True)
            fed[ROOT] = True
            ends_fed = (
                fed[self.vertex_of_bus[grid.topology.from_bus]],
                fed[self.vertex_of_bus[grid.topology.to_bus]],
            )
            pinned = operable & reference.closed & (ends_fed[0] != ends_fed[1])
            if not pinned.any():
                return
            operable = operable & ~pinned

    def grow(self, weight: Floats) -> Ints:
        """The radial state that keeps the heaviest switches closed, as each vertex's feeding arc."""
        return heaviest_forest(
            self.graph, np.where(self.operable, weight, np.abs(weight).max(initial=0) + 1), self.may_feed
        )

    def edges_of(self, parent_arc: Ints) -> Bools:
        return edges_of(parent_arc, self.edge_count)

    def closed_edges(self, closed: Bools) -> Bools:
        """The edges whose branches are all closed."""
        opened = self.edge_of_branch[~closed]
        return np.bincount(opened[opened != OUTSIDE], minlength=self.edge_count) == 0

    def closed_branches(self, closed_edges: Bools, others: Bools) -> Bools:
        """A state of the network, with the branches that have no edge as in `others`."""
        return np.where(
            self.edge_of_branch == OUTSIDE, others, np.append(closed_edges, False)[self.edge_of_branch]
        )

    def _reduce(self, closed: Bools, operable: Bools, kept_buses: Ints) -> None:
        topology, wires = self.grid.topology, self.grid.conductors
        vertex = self._vertex_of_each_bus(operable)
        vertex_count = int(vertex.max()) + 1
        tails = np.append(vertex[topology.from_bus], np.full(len(topology.source_bus), ROOT))
        heads = vertex[np.append(topology.to_bus, topology.source_bus)]
        is_free = np.append(operable, np.zeros_like(topology.source_on))

        self.wire_phase: Ints = self.phase[topology.to_node]
        self.wire_phase[~wires.is_source & (self.phase[topology.from_node] != self.wire_phase)] = OUTSIDE
        in_play = np.bincount(wires.owner, self.wire_phase != OUTSIDE) > 0
        in_play &= np.append(closed | operable, topology.source_on)
        owners = np.flatnonzero(in_play)

        # Sources sort first, so that cutting a loop without a switch never cuts a source off.
        pair = np.minimum(tails, heads) * vertex_count + np.maximum(tails, heads)
        gang = vertex_count**2 + np.append(topology.gang, topology.source_bus)
        _, first, group = np.unique(
            np.where(is_free, gang, pair)[owners], return_index=True, return_inverse=True
        )
        leader = owners[first]
        present = is_free[leader]
        present[~present] = spanning_edges(vertex_count, tails[leader][~present], heads[leader][~present])

        kept = np.zeros(vertex_count, dtype=bool)
        kept[ROOT] = kept[vertex[kept_buses]] = True
        remains, anchor = strip_spurs(graph_of(vertex_count, tails[leader], heads[leader]), present, kept)
        leader = leader[remains]
        survivors = np.unique(np.concatenate([[ROOT], tails[leader], heads[leader]]))
        number = np.full(vertex_count, OUTSIDE)
        number[survivors] = np.arange(len(survivors))

        self.vertex_count, self.edge_count = len(survivors), len(leader)
        self.tail: Ints = number[tails[leader]]
        self.head: Ints = number[heads[leader]]
        self.graph = graph_of(self.vertex_count, self.tail, self.head)
        self.operable: Bools = is_free[leader]
        self.vertex_of_bus: Ints = number[anchor[vertex]]
        """The vertex that each bus is, or is folded into."""
        self.bus_is_folded: Bools = number[vertex] == OUTSIDE
        self.edge_of_owner: Ints = np.full(len(tails), OUTSIDE)
        self.edge_of_owner[owners] = np.where(remains, np.cumsum(remains) - 1, OUTSIDE)[group]
        self.edge_of_branch = self.edge_of_owner[: len(closed)]
        self.owner_is_reversed: Bools = number[tails] != np.append(self.tail, OUTSIDE)[self.edge_of_owner]
        self._mark_arcs_that_may_feed()

    def _vertex_of_each_bus(self, operable: Bools) -> Ints:
        """The buses at either side of a gang of switches count as one."""
        topology = self.grid.topology
        members = np.flatnonzero(operable & (topology.gang != np.arange(len(operable))))
        if not len(members):
            return np.arange(len(topology.block)) + 1
        leaders = topology.gang[members]
        ends = np.array([topology.from_bus, topology.to_bus])
        aligned = topology.block[ends[0, members]] == topology.block[ends[0, leaders]]
        matching = np.where(aligned, ends[:, members], ends[::-1, members])
        return components(len(topology.block), ends[:, leaders].ravel(), matching.ravel()) + 1

    def _mark_arcs_that_may_feed(self) -> None:
        """A switch may feed a block only if it carries every phase that the block has."""
        self.block: Ints = components(self.vertex_count, self.tail[~self.operable], self.head[~self.operable])
        edge = self.edge_of_owner[self.grid.conductors.owner]
        wired = (edge != OUTSIDE) & (self.wire_phase != OUTSIDE)
        self.has_phase: Bools = np.zeros((self.edge_count, self.phase_count), dtype=bool)
        self.has_phase[edge[wired], self.wire_phase[wired]] = True

        vertex = self.vertex_of_bus[self.grid.nodes.bus]
        supplied = (vertex != OUTSIDE) & (self.phase[:-1] != OUTSIDE)
        needs = np.zeros((self.block.max() + 1, self.phase_count), dtype=bool)
        needs[self.block[vertex[supplied]], self.phase[:-1][supplied]] = True
        fed_block = self.block[np.column_stack([self.head, self.tail])]
        covers = (self.has_phase[:, None, :] >= needs[fed_block]).all(axis=2)
        self.may_feed: Bools = (covers | ~self.operable[:, None]).ravel()

    def _bar_feeding_from_behind(self, regulator: Regulator) -> None:
        """No switch on the side that a regulator watches may feed its block."""
        branch = self.grid.network.branch_index[regulator.branch]
        edge = self.edge_of_branch[branch]
        if edge == OUTSIDE:
            return
        towards_watched = 2 * edge + ((regulator.watched_side == "from") ^ self.owner_is_reversed[branch])
        if self.operable[edge]:
            self.may_feed[towards_watched ^ 1] = False
            return
        joining = ~self.operable & (np.arange(self.edge_count) != edge)
        part = components(self.vertex_count, self.tail[joining], self.head[joining])
        part_fed = part[np.column_stack([self.head, self.tail])].ravel()
        self.may_feed[np.repeat(self.operable, 2) & (part_fed == part_fed[towards_watched])] = False
