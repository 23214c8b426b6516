"""The places at which a fault can lie, and the ways by which its current reaches them.

An array by place has the buses first, and then the branches.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from tieline.grid.arrays import Bools, Ints
from tieline.grid.flow.compiled import Grid
from tieline.planning.inputs.events import Outage

# A switch with more impedance than this is a line too, and can itself be faulted.
IDEAL_OHM = 0.01


class Places:
    """The places of one network.

    It caches each switch state that it is asked about, so make one for each fold.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.network, self.topology = grid, grid.network, grid.topology
        self.tails, self.heads = grid.topology.from_bus, grid.topology.to_bus
        self.bus_count = len(grid.network.buses)
        self.sources_on: Bools = grid.topology.source_on
        """The sources that are on. The fold keeps this up to date with the outages."""
        self._live: dict[bytes, Bools] = {}
        self._paths: dict[bytes, Paths] = {}

    def none(self) -> Bools:
        return np.zeros(self.bus_count + len(self.tails), dtype=bool)

    def live_nodes(self, closed: Bools) -> Bools:
        if (key := self._key(closed)) not in self._live:
            self._live[key] = self.topology.without_sources(~self.sources_on).supply(closed)[0]
        return self._live[key]

    def live_buses(self, closed: Bools) -> Bools:
        return self.topology.buses_with(self.live_nodes(closed))

    def fed(self, closed: Bools) -> Bools:
        return self.along(self.live_buses(closed), closed)

    def gained(self, without: Bools, closed: Bools) -> Bools:
        """The places that have supply on a phase with `closed`, and lack it there in the state `without`."""
        buses = self.topology.buses_with(self.live_nodes(closed) & ~self.live_nodes(without))
        return self.along(buses, closed)

    def lost_to_islands(self, switch: int, before: Bools, after: Bools) -> Bools:
        """Return what an opening parts from a grid-forming generator, where the grid does not reach.

        Nobody reports whether such a generator runs, so each may have been feeding a fault there.
        """
        lost, network = np.zeros(self.bus_count, dtype=bool), self.network
        units = [network.bus_index[unit.bus] for unit in network.generators if unit.grid_forming]
        if units and not self.live_buses(before)[self.tails[switch]]:
            section = self.topology.spread(self.none_but(self.tails[[switch]]), before)
            for bus in (bus for bus in units if section[bus]):
                lost |= section & ~self.topology.spread(self.none_but(np.array([bus])), after)
        return self.along(lost, before)

    def paths(self, closed: Bools) -> "Paths":
        if (key := self._key(closed)) not in self._paths:
            self._paths[key] = Paths(self, closed)
        return self._paths[key]

    def along(self, buses: Bools, closed: Bools) -> Bools:
        """The buses as places, with the closed branches that touch them."""
        return np.concatenate([buses, closed & (buses[self.tails] | buses[self.heads])])

    def whole_blocks(self, places: Bools) -> Bools:
        """The places, with all that no switch parts from them."""
        block, is_fixed = self.topology.block, self.topology.is_fixed
        is_in = np.zeros(self.bus_count, dtype=bool)
        is_in[block[places[: self.bus_count]]] = True
        is_in[block[self.tails[places[self.bus_count :] & is_fixed]]] = True
        return places | self.along(is_in[block], is_fixed)

    def of(self, outage: Outage) -> Bools:
        """Return an outage's places: its block, or its switch.

        A line that opens at one end is part of the other end's block.
        """
        places = self.none()
        if outage.place == "bus":
            places[self.network.bus_index[outage.element]] = True
        else:
            branch = self.network.branch_index[outage.element]
            places[self.bus_count + branch] = True
            if side := self.network.branches[branch].open_side:
                places[(self.tails if side == "to" else self.heads)[branch]] = True
        return self.whole_blocks(places)

    def at(self, switch: int) -> Bools:
        """The switch and the buses at its ends."""
        places = self.none()
        places[[self.tails[switch], self.heads[switch], self.bus_count + switch]] = True
        return places

    @cached_property
    def has_customer(self) -> Bools:
        """By bus: whether it has a load or a generator."""
        return self.none_but(np.append(self.grid.loads.ports.bus, self.grid.generators.ports.bus))

    @cached_property
    def is_protective(self) -> Bools:
        return np.isin(self._kinds, ("breaker", "recloser", "fuse"))

    @cached_property
    def can_fail(self) -> Bools:
        """The places that can have a fault: all but the switches that have no length."""
        lines = [not b.switch or abs(b.z_ohm[0][0]) > IDEAL_OHM for b in self.network.branches]
        return np.concatenate([np.ones(self.bus_count, dtype=bool), np.array(lines, dtype=bool)])

    @cached_property
    def in_substation(self) -> Bools:
        """The buses of busbars, bays and transformers, whose protection opens every breaker around them."""
        topology, branches = self.topology, self.network.branches

        def blocks_with(buses: Ints) -> Bools:
            return np.isin(topology.block, topology.block[buses])

        def ends(chosen: Bools) -> Ints:
            return np.append(self.tails[chosen], self.heads[chosen])

        is_transformer = np.array([branch.kind == "transformer" for branch in branches], dtype=bool)
        has_plant = blocks_with(np.append(ends(is_transformer), topology.source_bus))
        has_line = blocks_with(ends(topology.is_fixed & ~is_transformer & self.can_fail[self.bus_count :]))
        has_load = blocks_with(self.grid.loads.ports.bus)
        in_the_field = topology.is_switch & ~np.isin(self._kinds, ("breaker", "disconnector"))
        return (has_plant & ~has_load) | (~blocks_with(ends(in_the_field)) & ~(has_load & has_line))

    def none_but(self, buses: Ints) -> Bools:
        """Return an array by bus that is true only for these buses."""
        return np.bincount(buses, minlength=self.bus_count) > 0

    @cached_property
    def _kinds(self) -> np.ndarray:
        return np.array([b.switch.kind if b.switch else "" for b in self.network.branches], dtype=str)

    def _key(self, closed: Bools) -> bytes:
        return np.packbits(closed).tobytes() + self.sources_on.tobytes()


class Paths:
    """Which branches carry the current of a fault at which bus, in one switch state.

    A branch carries it if it lies on a path from a source to that bus. On a tree that is its subtree. The
    branches of a ring, which is a loop with all loops that share a branch with it, share their subtrees.
    """

    def __init__(self, places: Places, closed: Bools) -> None:
        self._places, self._closed, root = places, closed, places.bus_count
        sources = places.topology.source_bus[places.sources_on]
        tails = np.append(places.tails[closed], np.full(len(sources), root))
        heads = np.append(places.heads[closed], sources)
        graph = coo_array((np.ones(len(tails)), (tails, heads)), (root + 1, root + 1))
        order, parent = breadth_first_order(graph, root, directed=False)
        self._parent: list[int] = parent.tolist()
        self._number_subtrees(order.tolist())
        # A branch of the tree goes by the bus at its far end.
        self._ring = np.arange(root + 1)
        is_chord = (parent[tails] != heads) & (parent[heads] != tails) & (self._first[tails] >= 0)
        for tail, head in zip(tails[is_chord].tolist(), heads[is_chord].tolist(), strict=True):
            if loop := self._up_to_meeting(tail, head) + self._up_to_meeting(head, tail):
                self._ring[np.isin(self._ring, self._ring[loop])] = self._ring[loop[0]]

    def beyond(self, branch: int) -> Bools:
        """The places at which a fault would draw current through the branch."""
        ring, buses = self._ring_of(branch), np.zeros(len(self._first), dtype=bool)
        for bus in ring:
            buses |= (self._first >= self._first[bus]) & (self._first < self._first[bus] + self._size[bus])
        return self._places.along(buses[:-1], self._closed)

    def is_only_way(self, branch: int) -> bool:
        """Whether all the current to the places beyond a branch passes through it.

        On a loop, very little may.
        """
        return len(self._ring_of(branch)) == 1

    def _ring_of(self, branch: int) -> list[int]:
        tail, head = int(self._places.tails[branch]), int(self._places.heads[branch])
        if not self._closed[branch] or self._first[tail] < 0 or tail == head:
            return []
        far_end = (self._up_to_meeting(tail, head) or [head])[0]
        return np.flatnonzero(self._ring == self._ring[far_end]).tolist()

    def _up_to_meeting(self, bus: int, other: int) -> list[int]:
        """The buses from this one towards the sources, short of the first that feeds the other too."""
        way = []
        while not 0 <= self._first[other] - self._first[bus] < self._size[bus]:
            way.append(bus)
            bus = self._parent[bus]
        return way

    def _number_subtrees(self, order: list[int]) -> None:
        """Give each subtree a range of numbers. A bus without supply gets −1."""
        size, first = [1] * len(self._parent), [-1] * len(self._parent)
        for bus in order[:0:-1]:
            size[self._parent[bus]] += size[bus]
        first[order[0]], free = 0, {order[0]: 1}
        for bus in order[1:]:
            first[bus] = free[self._parent[bus]]
            free[self._parent[bus]] += size[bus]
            free[bus] = first[bus] + 1
        self._first, self._size = np.array(first), size
