"""A network as arrays: the mathematical model behind the engineering one."""

from copy import copy
from functools import cached_property

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.controls import Controls
from tieline.grid.flow.equations import Equations
from tieline.grid.flow.injections import Legs, LoadLegs
from tieline.grid.model.conductors import Conductors
from tieline.grid.model.levels import Levels
from tieline.grid.model.network import Network
from tieline.grid.model.nodes import MonitoredVoltages, Nodes
from tieline.grid.model.powers import Powers
from tieline.grid.model.substations import substation_switches
from tieline.grid.model.topology import Topology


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

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.network, self.topology, np.append(self.loads.ports.bus, self.generators.ports.bus))

    @cached_property
    def is_substation_switch(self) -> Bools:
        """By branch: the bus couplers, the busbar selectors and the transformers' breakers."""
        return substation_switches(self.network, self.topology, self.levels, self.loads.ports.bus)

    def backfed(self, closed: Bools) -> Bools:
        """The buses that a state feeds from a lower voltage level."""
        return self.levels.backfed(closed, self.topology.source_on)

    def without_sources(self, lost: Bools) -> "Grid":
        """The same grid with some sources off."""
        reduced = copy(self)
        reduced.topology = self.topology.without_sources(lost)
        return reduced


def compile_grid(network: Network) -> Grid:
    """The network's `Grid`, built once and kept with it, as `functools.cached_property` would."""
    if "_grid" not in vars(network):
        vars(network)["_grid"] = Grid(network)
    return vars(network)["_grid"]
