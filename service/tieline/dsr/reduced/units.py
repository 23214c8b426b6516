"""The dispatchable generators of a reduced circuit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.dsr.reduced.objective import Objective
from tieline.dsr.reduced.phase_map import PhaseMap
from tieline.dsr.reduced.topology import OUTSIDE
from tieline.grid.arrays import Complexes, Floats, Ints
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow
from tieline.grid.flow.renewables import free_kw
from tieline.grid.model.nodes import BASE_KVA
from tieline.grid.model.powers import Powers


class Units(NamedTuple):
    """The legs of dispatchable generators. A circuit's demand is net of their `output_pu`."""

    leg: Ints
    bus_phase: Ints
    output_pu: Complexes
    min_pu: Complexes
    max_pu: Complexes
    weight: Floats
    free_pu: Floats
    """The real power of sun and wind that each has, and that is lost unless it is given."""
    curtailment_weight: Floats
    leader: Ints
    """The unit whose output each must equal: itself, or the first leg of a machine with equal phases."""


def units_at(phase_map: PhaseMap, flow: Flow, objective: Objective, available_kw: Floats) -> Units:
    legs = flow.grid.generators
    index = phase_map.bus_phase_of_node[legs.ports.plus]
    running = flow.powers.running & flow.energises(legs.ports) & (index != OUTSIDE)
    leg, lowest, highest = output_ranges(
        flow.grid, replace(flow.powers, running=running, available_kw=available_kw)
    )
    output, weight = flow.powers.generation_kva[leg], objective.generation_weight[leg]
    return Units(
        leg,
        index[leg],
        output / BASE_KVA,
        lowest / BASE_KVA,
        highest / BASE_KVA,
        weight,
        np.minimum(free_kw(flow.grid, flow.powers)[leg], highest.real) / BASE_KVA,
        objective.curtailment_weight[leg],
        _leaders(flow.grid, leg),
    )


def output_ranges(grid: Grid, powers: Powers) -> tuple[Ints, Complexes, Complexes]:
    """The running legs of dispatchable generators, and the least and the most kVA of each."""
    legs, generators = grid.generators, grid.network.generators
    leg = np.flatnonzero(powers.running & grid.is_dispatchable)
    spans = [span for k in legs.owner[leg] if (span := generators[k].dispatch)]
    available_kw, leader = powers.available_kw[leg], _leaders(grid, leg)
    np.minimum.at(available_kw, leader, available_kw.copy())
    lowest = np.array([complex(s.p_min_kw, s.q_min_kvar) for s in spans], dtype=complex) * legs.share[leg]
    highest = available_kw[leader] + 1j * np.array([s.q_max_kvar for s in spans]) * legs.share[leg]
    # With nothing available a generator is off, and gives no reactive power either. Storage can still charge.
    is_off = (highest.real <= 0) & np.array([s.p_min_kw >= 0 and s.p_max_kw > 0 for s in spans], dtype=bool)
    lowest[is_off] = highest[is_off] = 0
    lowest.real = np.minimum(lowest.real, highest.real)
    return leg, lowest, highest


def _leaders(grid: Grid, leg: Ints) -> Ints:
    owner, generators = grid.generators.owner[leg], grid.network.generators
    by_phase = [bool((span := generators[k].dispatch) and span.by_phase) for k in owner]
    return np.where(by_phase, np.arange(len(leg)), np.searchsorted(owner, owner))
