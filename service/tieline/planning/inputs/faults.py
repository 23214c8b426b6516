"""The sections that must not have supply, and the switches that keep it from them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.compiled import Grid
from tieline.grid.topology import components
from tieline.planning.inputs.snapshot import Fault
from tieline.planning.inputs.suspects import Suspects
from tieline.planning.inputs.switch_states import SwitchStates


@dataclass(frozen=True, eq=False)
class Faults:
    located: tuple[Fault, ...]
    branches: Bools
    """Those that were reported."""
    buses: Bools
    """All that no operable switch parts from a located fault."""
    suspects: Suspects
    suspect_buses: Bools
    tagged_buses: Bools
    """Dark, between tags: a crew may be at work there."""
    must_stay_open: Bools
    lost_sources: Bools
    """Those that no switch can part from a fault."""

    @property
    def are_active(self) -> bool:
        return bool(self.located) or bool(self.suspects.trips.any())

    @staticmethod
    def of(grid: Grid, switches: SwitchStates, located: Iterable[Fault], suspects: Suspects) -> "Faults":
        """A fault spreads over every branch that may be closed and cannot be opened."""
        network, topology, located = grid.network, grid.topology, tuple(located)
        tails, heads = topology.from_bus, topology.to_bus
        conducts = (switches.closed | switches.unknown) & ~switches.operable
        branches, buses = np.zeros(len(tails), dtype=bool), np.zeros(len(network.buses), dtype=bool)
        branches[[network.branch_index[fault.branch] for fault in located if fault.branch is not None]] = True
        buses[[network.bus_index[fault.bus] for fault in located if fault.bus is not None]] = True
        buses[tails[branches & conducts]] = True
        buses = spread(grid, buses, conducts)
        must_stay_open = (branches & ~(buses[tails] & buses[heads])) | borders(grid, buses)

        suspect_buses, tagged_buses = suspects.buses, np.zeros_like(buses)
        if suspect_buses.any() or switches.tagged.any():
            live = grid.topology.buses_with(topology.supply(switches.closed)[0])
            is_dead = ~live[tails] & ~live[heads]
            # A suspicion is no reason to take supply from anyone.
            suspect_buses = spread(grid, suspect_buses, conducts & is_dead) & ~buses
            tagged_buses = _between_tags(grid, switches, live) & ~buses & ~suspect_buses
            must_stay_open |= borders(grid, suspect_buses) & (
                ~switches.closed | (switches.operable & is_dead)
            )
            must_stay_open |= borders(grid, tagged_buses) & ~switches.closed
        must_stay_open |= suspects.held_open
        lost_sources = buses[topology.source_bus]
        return Faults(
            located, branches, buses, suspects, suspect_buses, tagged_buses, must_stay_open, lost_sources
        )


def spread(grid: Grid, buses: Bools, over: Bools) -> Bools:
    """The buses, with all that the branches `over` join to them."""
    if not buses.any():
        return buses
    section = components(len(buses), grid.topology.from_bus[over], grid.topology.to_bus[over])
    return np.isin(section, section[buses])


def borders(grid: Grid, buses: Bools) -> Bools:
    return buses[grid.topology.from_bus] != buses[grid.topology.to_bus]


def _between_tags(grid: Grid, switches: SwitchStates, live: Bools) -> Bools:
    """One tag may only mark a faulty switch. Two that were opened around a dark section mark a work site."""
    topology = grid.topology
    section = components(len(live), topology.from_bus[switches.closed], topology.to_bus[switches.closed])
    opened = np.unique(topology.gang[switches.tagged & ~switches.closed & topology.closed_as_given])
    ends = section[np.append(topology.from_bus[opened], topology.to_bus[opened])]
    return (np.bincount(ends, minlength=len(live))[section] >= 2) & ~np.isin(section, section[live])
