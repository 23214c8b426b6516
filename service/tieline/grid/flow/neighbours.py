"""The live networks beyond the model's edge that can spare some power."""

from dataclasses import replace

import numpy as np

from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import SwitchState
from tieline.grid.model.checks import neighbours_buses
from tieline.grid.model.elements import Source, is_phase
from tieline.grid.model.network import Network


def with_neighbours(network: Network) -> Network:
    """The network with a source beyond each tie that has `neighbour_kw`, at 1 pu and in step with ours."""
    if "_with_neighbours" not in vars(network):
        vars(network)["_with_neighbours"] = _with_sources(network)
    return vars(network)["_with_neighbours"] or network


def _with_sources(network: Network) -> Network | None:
    ties = neighbours_buses(network.branches, network.sources)
    if not ties:
        return None
    grid, closed = compile_grid(network), np.array([b.closed or b.id in ties for b in network.branches])
    no_load = SwitchState(grid, closed, is_alone=True).no_load
    sources = [
        Source(
            f"neighbour at {bus}" + f", phase {phase}" * (not network.balanced),
            bus,
            (phase,),
            angle_deg=float(np.angle(voltage, deg=True)),
            is_neighbour=True,
        )
        for bus in dict.fromkeys(ties.values())
        for phase in network.buses[grid.nodes.bus_number[bus]].phases
        if is_phase(phase) and (voltage := no_load[grid.nodes.number(bus, phase)])
    ]
    return replace(network, sources=(*network.sources, *sources))
