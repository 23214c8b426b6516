"""How nodes and conductors map on to the lanes of a skeleton.

Each node's voltage is turned back by the phase shift of the transformers above it. Every branch then looks
like one of the paper's lines: an impedance matrix between the same lanes at both ends, with a ratio near 1.
"""

import numpy as np

from tieline.dsr.graph import ROOT
from tieline.dsr.reduced.topology import OUTSIDE, Skeleton
from tieline.grid.arrays import Complexes, Floats, Ints
from tieline.grid.flow import Flow

LANE_PHASORS = np.exp(-2j * np.pi / 3 * np.arange(3))
"""The diagonal of the paper's Φ."""
_VECTOR_GROUP_STEP = np.pi / 6


class Wiring:
    """Arrays by vertex or edge have a column for each lane. A slot is a flat position in one of them."""

    def __init__(self, skeleton: Skeleton, reference: Flow) -> None:
        self.skeleton, grid = skeleton, skeleton.grid
        lanes, wires = skeleton.lane_count, grid.conductors
        source_turn = np.exp(1j * np.radians(grid.network.sources[0].angle_deg))
        shift = np.angle(reference.no_load_voltage_pu / (LANE_PHASORS[skeleton.lane] * source_turn))
        self._turn = source_turn * np.exp(1j * _VECTOR_GROUP_STEP * np.round(shift / _VECTOR_GROUP_STEP))

        vertex = np.append(skeleton.vertex_of_bus[grid.nodes.bus], OUTSIDE)
        inside = (vertex != OUTSIDE) & (skeleton.lane != OUTSIDE)
        self.slot_of_node: Ints = np.where(inside, vertex * lanes + skeleton.lane, OUTSIDE)
        self._own_nodes = np.flatnonzero(inside[:-1] & ~skeleton.bus_is_folded[grid.nodes.bus])

        edge = skeleton.edge_of_owner[wires.owner]
        self.wires: Ints = np.flatnonzero((edge != OUTSIDE) & (skeleton.wire_lane != OUTSIDE))
        self.slot_of_wire: Ints = (edge * lanes + skeleton.wire_lane)[self.wires]
        unit = np.where(skeleton.lane != OUTSIDE, self._turn * LANE_PHASORS[skeleton.lane], 0)
        from_unit, to_unit = (
            wires.from_ports.across(unit)[self.wires],
            wires.to_ports.across(unit)[self.wires],
        )
        self._scale = to_unit / LANE_PHASORS[skeleton.wire_lane[self.wires]]
        reversed_ = skeleton.owner_is_reversed[wires.owner[self.wires]]
        self._to_lane_current = np.where(reversed_, -1, 1) * self._scale.conj()

        ratio = np.where(wires.is_source[self.wires], 1, wires.gain[self.wires] * from_unit / to_unit)
        self.rated_ratio: Complexes = np.ones((skeleton.edge_count, lanes), dtype=complex)
        self.rated_ratio.flat[self.slot_of_wire] = np.where(reversed_, 1 / ratio, ratio)
        self.z_pu, share = self._merge_impedances()
        self.rating_pu: Floats = wires.rating_pu[self.wires] * np.abs(self._scale) / share
        """For each of `wires`, the current in its lane that loads it to its rating."""

    def voltages(self, node_voltage_pu: Complexes) -> Complexes:
        """By vertex. The root, and lanes that a vertex lacks, stand at 1 pu."""
        voltage = np.tile(LANE_PHASORS[: self.skeleton.lane_count], (self.skeleton.vertex_count, 1))
        own = self._own_nodes
        voltage.flat[self.slot_of_node[own]] = node_voltage_pu[own] / self._turn[own]
        return voltage

    def currents(self, wire_current_pu: Complexes) -> Complexes:
        """By edge, from its tail to its head."""
        current = np.zeros_like(self.rated_ratio)
        np.add.at(current.ravel(), self.slot_of_wire, wire_current_pu[self.wires] * self._to_lane_current)
        return current

    def gather(self, nodes: Ints, values: Complexes) -> Complexes:
        """Sum values that belong to nodes, by the vertex and lane into which those are folded."""
        total = np.zeros(self.skeleton.vertex_count * self.skeleton.lane_count + 1, dtype=complex)
        np.add.at(total, self.slot_of_node[nodes], values)
        by_vertex = total[:-1].reshape(-1, self.skeleton.lane_count)
        by_vertex[ROOT] = 0
        return by_vertex

    def _merge_impedances(self) -> tuple[Complexes, Floats]:
        """Add the admittances of an edge's owners. Also gives each wire's share of its lane's current."""
        skeleton, wires = self.skeleton, self.skeleton.grid.conductors
        lanes, owner = skeleton.lane_count, wires.owner[self.wires]
        owners, row = np.unique(owner, return_inverse=True)
        position = self.wires - wires.first[owner]
        size = int(position.max(initial=0)) + 1

        place = np.full(wires.count, OUTSIDE)
        place[self.wires] = np.arange(len(self.wires))
        series = wires.z_pu.tocoo()
        used = (place[series.row] != OUTSIDE) & (place[series.col] != OUTSIDE)
        one, other = place[series.row[used]], place[series.col[used]]
        z_owner = np.tile(np.eye(size, dtype=complex), (len(owners), 1, 1))
        z_owner[row[one], position[one], position[other]] = series.data[used] / (
            self._scale[one] * self._scale[other].conj()
        )
        y_owner = np.linalg.inv(z_owner + 1e-13 * np.eye(size))
        to_lane = np.zeros((len(owners), size, lanes))
        to_lane[row, position, self.slot_of_wire % lanes] = 1

        y_edge = ~skeleton.has_lane[:, :, None] * np.eye(lanes, dtype=complex)
        np.add.at(y_edge, skeleton.edge_of_owner[owners], to_lane.transpose(0, 2, 1) @ y_owner @ to_lane)
        own_admittance = np.abs(y_owner[row, position, position])
        share = own_admittance / np.bincount(self.slot_of_wire, own_admittance)[self.slot_of_wire]
        return np.linalg.inv(y_edge) * skeleton.has_lane[:, :, None], share
