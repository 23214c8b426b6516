"""A network as arrays: the mathematical model behind the engineering one."""

from copy import copy
from functools import cached_property

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.controls import Controls
from tieline.grid.flow.equations import Equations, in_use
from tieline.grid.flow.injections import Legs, LoadLegs
from tieline.grid.flow.system import Pieces, System, passive_pieces
from tieline.grid.model.conductors import Conductors
from tieline.grid.model.levels import Levels
from tieline.grid.model.network import Network
from tieline.grid.model.nodes import MonitoredVoltages, Nodes
from tieline.grid.model.powers import Powers
from tieline.grid.model.substations import substation_switches
from tieline.grid.model.topology import Topology

# With fewer, the equivalents take longer to make than all the flows of a plan save by them.
_MIN_PASSIVE_UNKNOWNS = 1000


class Grid:
    """All that depends on the model alone. Switch states and powers are given to each flow."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = Nodes(network)
        self.monitored = MonitoredVoltages(network, self.nodes)
        self.conductors = Conductors(network, self.nodes)
        self.topology = Topology(network, self.nodes, self.conductors)
        self.equations = Equations(network, self.nodes, self.conductors)
        self.controls = Controls(network, self.nodes, self.conductors)
        self.loads = LoadLegs(network.loads, self.nodes)
        self.generators = Legs(network.generators, self.nodes)
        self.nominal_powers = Powers.nominal(network)
        self._systems: dict[bool, System] = {}

    def system(self, is_condensed: bool) -> System:
        """Return the system of equations.

        Each kind is made when first needed, and shared with the grid's copies.
        """
        if is_condensed not in self._systems:
            pieces = self._passive_pieces() if is_condensed else None
            self._systems[is_condensed] = System(
                self.equations, self.loads.ports, self.generators.ports, pieces
            )
        return self._systems[is_condensed]

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.network, self.topology, np.append(self.loads.ports.bus, self.generators.ports.bus))

    @cached_property
    def is_substation_switch(self) -> Bools:
        """By branch: the bus couplers, the busbar selectors and the transformers' breakers."""
        return substation_switches(self.network, self.topology, self.levels, self.loads.ports.bus)

    @cached_property
    def is_dispatchable(self) -> Bools:
        """By generator leg."""
        return self.generators.each([unit.dispatch is not None for unit in self.network.generators]) > 0

    def backfed(self, closed: Bools) -> Bools:
        """The buses that a state feeds from a lower voltage level. An island may be fed so."""
        return self.levels.backfed(closed, self.topology.source_on & ~self.topology.is_island)

    def without_sources(self, lost: Bools) -> "Grid":
        """The same grid with some sources off."""
        reduced = copy(self)
        reduced.topology = self.topology.without_sources(lost)
        return reduced

    def _passive_pieces(self) -> Pieces | None:
        """Find the passive pieces.

        A bus is passive if nothing there draws, switches, measures or branches off.
        """
        topology, wires, equations = self.topology, self.conductors, self.equations
        bus_count, first = len(topology.block), equations.first_current
        is_active = np.zeros(equations.size, dtype=bool)
        is_active[first:] = np.append(~topology.is_fixed, np.ones_like(topology.source_on))[wires.owner]
        is_active[
            np.concatenate([self.controls.meters.unknowns(), equations.controlled.row, [first - 1]])
        ] = True
        tails, heads = np.sort([topology.from_bus, topology.to_bus], axis=0)
        neighbours = np.divmod(np.unique(tails * bus_count + heads), bus_count)
        is_kept = np.bincount(np.concatenate(neighbours), minlength=bus_count) > 2
        for buses in (wires.from_ports.bus, wires.to_ports.bus):
            is_kept[buses[is_active[first:]]] = True
        is_kept[np.append(self.loads.ports.bus, self.generators.ports.bus)] = True
        is_active[: first - 1] |= is_kept[self.nodes.bus]
        if np.count_nonzero(~is_active) < _MIN_PASSIVE_UNKNOWNS:
            return None
        return passive_pieces(
            equations, ~is_active, in_use(*topology.supply(topology.is_fixed | topology.is_switch))
        )


def compile_grid(network: Network) -> Grid:
    """The network's `Grid`, built once and kept with it, as `functools.cached_property` would."""
    if "_grid" not in vars(network):
        vars(network)["_grid"] = Grid(network)
    return vars(network)["_grid"]
