"""A reconfiguration problem, reduced to the paper's network."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tieline.dsr.reduced.circuit import Circuit, circuit_at, units_at
from tieline.dsr.reduced.objective import Objective
from tieline.dsr.reduced.phase_map import PhaseMap
from tieline.dsr.reduced.topology import OUTSIDE, ReducedTopology
from tieline.dsr.socp.linearisation import Linearisation
from tieline.dsr.socp.program import VoltageModel
from tieline.grid.arrays import Bools, Complexes, Floats
from tieline.grid.backfeed import is_fed_backwards, one_way_regulators
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits
from tieline.grid.nodes import BASE_KVA
from tieline.grid.powers import Powers


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose the states of the `operable` branches so that all that the `present` flow feeds stays fed."""

    present: Flow
    operable: Bools
    objective: Objective
    limits: Limits
    """What should hold."""
    bounds: Limits
    """What must hold."""
    voltage_model: VoltageModel = "sca"
    operation_cost_kw: float = 0.0
    max_operations: int | None = None
    seed: int = 0
    effort: float = 1.0
    keep_all_switches: bool = False
    """Fold no spur that has a switch in it."""
    may_turn_regulators: bool = False
    """Whether a one-way regulator may come to be fed backwards."""

    @cached_property
    def reduced(self) -> ReducedTopology:
        grid, topology = self.present.grid, self.present.grid.topology
        kept = [grid.nodes.bus_number[unit.bus] for unit in grid.network.generators if unit.dispatch]
        if self.keep_all_switches:
            kept += [*topology.from_bus[self.operable], *topology.to_bus[self.operable]]
        one_way = [] if self.may_turn_regulators else one_way_regulators(grid)
        one_way = [each for each in one_way if not is_fed_backwards(grid, self.present.closed, each)]
        return ReducedTopology(self.present, self.operable, np.array(kept, dtype=np.int64), one_way)

    @cached_property
    def phase_map(self) -> PhaseMap:
        return PhaseMap(self.reduced, self.present)

    @cached_property
    def switch_weights(self) -> Floats:
        """By edge: its λ as a multiple of the common one."""
        edge, branches = self.reduced.edge_of_branch, self.present.grid.network.branches
        weights = np.zeros(self.reduced.edge_count)
        inside = np.flatnonzero(edge != OUTSIDE)
        weights[edge[inside]] = [
            switch.weight if (switch := branches[k].switch) else 0 for k in inside.tolist()
        ]
        return weights * self.reduced.operable

    def circuit(self, flow: Flow, limits: Limits | None = None) -> Circuit:
        return circuit_at(self.phase_map, flow, self.objective, limits or self.limits, self.bounds)

    def linearisation(self, flow: Flow, limits: Limits | None = None) -> Linearisation:
        """About a flow, with its own voltage paths."""
        parent_arc = self.reduced.grow(1.0 * self.reduced.closed_edges(flow.closed))
        units = units_at(self.phase_map, flow, self.objective)
        return Linearisation.at_reference(
            self.circuit(flow, limits), units, self.reduced.has_phase, parent_arc
        )

    def state_of(self, closed_edges: Bools) -> Bools:
        return self.reduced.closed_branches(closed_edges, self.present.closed)

    def powers_with(self, point: Linearisation, output_pu: Complexes) -> Powers:
        """The present powers with the units at a solver's output, cleared of its rounding."""
        units = point.units
        wanted, least, most = output_pu.view(float), units.min_pu.view(float), units.max_pu.view(float)
        near = 1e-3 * (most - least)
        settled = np.where(wanted < least + near, least, np.where(wanted > most - near, most, wanted))
        generation = self.present.powers.generation_kva.copy()
        generation[units.leg] = (settled.view(complex)[units.leader] * BASE_KVA).round(4)
        return replace(self.present.powers, generation_kva=generation)
