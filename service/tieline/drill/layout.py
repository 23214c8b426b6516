"""What a model gives the plant: where faults can strike, and which switches clear them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

from tieline.errors import InputError
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.model.network import Network

Site = Literal["feeder", "transformer", "busbar", "fused"]
Path = list[int]
"""Switches, from a block back to a source."""

# A switch with more impedance than this is a line too, and can itself be faulted.
_LINE_OHM = 0.01


class Place(NamedTuple):
    """A block, or a line that is its own switch."""

    field: Literal["branch", "bus"]
    name: str
    """The field and the name are those of an outage report."""
    block: int | None = None
    line: int | None = None


class Layout:
    def __init__(self, network: Network) -> None:
        self.network, self.grid = network, compile_grid(network)
        topology = self.topology = self.grid.topology
        self.kinds = {k: branch.switch.kind for k, branch in enumerate(network.branches) if branch.switch}
        self.ends = {
            k: (int(topology.block[topology.from_bus[k]]), int(topology.block[topology.to_bus[k]]))
            for k in self.kinds
        }
        self.around: dict[int, list[int]] = defaultdict(list)
        """The switches at the edge of each block."""
        for switch, (one, other) in self.ends.items():
            for block in (one, other) if one != other else ():
                self.around[block].append(switch)
        self.source_blocks: list[int] = topology.block[topology.source_bus].tolist()
        self.loaded: set[int] = set(topology.block[self.grid.loads.ports.bus].tolist())
        earths = topology.block[topology.is_earthed].tolist()
        self.earthed: set[int] = self.spread(earths, lambda k: topology.closed_as_given[k])
        self.loads: dict[int, list[str]] = defaultdict(list)
        for load in network.loads:
            self.loads[int(topology.block[network.bus_index[load.bus]])].append(load.id)
        self.transformer_blocks = {block for block in list(self.around) if self._joins_two_voltages(block)}
        given = {k for k, kind in self.kinds.items() if kind in ("breaker", "recloser", "fuse")}
        self.assumed_breakers = self._usual_breakers(given)
        self.protective = given | self.assumed_breakers
        self.indicators = [k for k in self.kinds if k not in self.protective]
        self.places: dict[Site, list[Place]] = defaultdict(list)
        unprotected = self.spread(self.source_blocks, lambda k: k not in self.protective)
        unfused = self.spread(self.source_blocks, lambda k: self.kinds[k] != "fuse")
        for place in self._all_places():
            blocks = set(self.blocks_at(place))
            if not blocks <= unprotected:
                self.places["fused" if not blocks & unfused else self._site(place)].append(place)
        if not self.places:
            raise InputError(
                f"{network.name} has no switch that could clear a fault: there is nothing to drill"
            )

    def assumptions(self) -> Iterator[str]:
        if names := [self.name(k) for k in sorted(self.assumed_breakers)]:
            more = f" and {len(names) - 5} more" * (len(names) > 5)
            yield f"The model has too few breakers, so one is assumed at {', '.join(names[:5])}{more}."
        yield f"A fault indicator is assumed on each of the {len(self.indicators)} switches that cannot trip."

    def name(self, switch: int) -> str:
        return self.network.branches[switch].id

    def beyond(self, switch: int, block: int) -> int:
        return sum(self.ends[switch]) - block

    def blocks_at(self, place: Place) -> tuple[int, ...]:
        return self.ends[place.line] if place.line is not None else (place.block or 0,)

    def spread(self, blocks: Iterable[int], passes: Callable[[int], object]) -> set[int]:
        """The blocks, with all that the switches which `passes` accepts join to them."""
        return set(self._walk(blocks, passes))

    def path(self, block: int, sources: Iterable[int], passes: Callable[[int], object]) -> Path | None:
        """Return a shortest path from a block to a source, or None if no source can be reached."""
        came_by, path = self._walk(sources, passes), []
        if block not in came_by:
            return None
        while (switch := came_by[block]) is not None:
            path.append(switch)
            block = self.beyond(switch, block)
        return path

    def is_in_a_substation(self, block: int) -> bool:
        """Whether a block is in a substation.

        Such a block has its own protection, which opens every breaker around it.
        """
        has_breakers = all(self.kinds[k] == "breaker" for k in self.around[block])
        return block not in self.loaded and (has_breakers or block in self.transformer_blocks)

    def _walk(self, blocks: Iterable[int], passes: Callable[[int], object]) -> dict[int, int | None]:
        came_by: dict[int, int | None] = dict.fromkeys(blocks)
        waiting = list(came_by)
        for block in waiting:
            for switch in self.around[block]:
                if (other := self.beyond(switch, block)) not in came_by and passes(switch):
                    came_by[other] = switch
                    waiting.append(other)
        return came_by

    def _joins_two_voltages(self, block: int) -> bool:
        buses, topology = self.network.buses, self.topology
        return len({round(buses[topology.from_bus[k]].base_kv, 1) for k in self.around[block]}) > 1

    def _usual_breakers(self, given: set[int]) -> set[int]:
        """Assume a breaker on each way out of a substation, unless those of the model protect all load."""
        if self.loaded & self.spread(self.source_blocks, lambda k: k not in given) <= {*self.source_blocks}:
            return set()
        return {
            k for block in (*self.source_blocks, *self.transformer_blocks) for k in self.around[block]
        } - given

    def _all_places(self) -> Iterator[Place]:
        """Yield a place for each block, named by a branch in it if it has any, and for each line with a
        switch.
        """
        network, topology, named = self.network, self.topology, {}
        for bus, block in zip(network.buses, topology.block.tolist(), strict=True):
            if not bus.internal:
                named[block] = Place("bus", bus.id, block)
        for k, branch in enumerate(network.branches):
            if topology.is_fixed[k]:
                block = int(topology.block[topology.from_bus[k]])
                named[block] = Place("branch", branch.id, block)
            elif branch.switch and branch.closed and abs(branch.z_ohm[0][0]) > _LINE_OHM:
                yield Place("branch", branch.id, line=k)
        yield from named.values()

    def _site(self, place: Place) -> Site:
        if place.block in self.transformer_blocks:
            return "transformer"
        return "busbar" if place.block is not None and self.is_in_a_substation(place.block) else "feeder"
