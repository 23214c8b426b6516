"""A balanced network as one line, with the range of all that each bus can draw."""

import numpy as np

from tieline.dsr.graph import ROOT, graph_of, spanning_edges
from tieline.errors import InputError
from tieline.grid.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.flow.exact import Flow
from tieline.grid.flow.injections import Legs
from tieline.grid.flow.limits import Limits
from tieline.grid.model.nodes import BASE_KVA

# Internal buses have no limits of their own, and may stand this far outside the others'.
_INTERNAL_MARGIN_PU = 0.1
_AMPLE_PU = 1e4


class SingleLine:
    """The buses that a flow feeds, and the branches that may join them."""

    def __init__(self, flow: Flow, operable: Bools, limits: Limits) -> None:
        grid, topology, wires = flow.grid, flow.grid.topology, flow.grid.conductors
        if not grid.network.balanced or grid.network.regulators or grid.network.capacitor_controls:
            raise InputError(
                "the bound needs a balanced model (one conductor for three phases), with no controls"
            )
        live = flow.live[:-1]
        self._vertex: Ints = np.where(live, np.cumsum(live), ROOT)
        self.vertex_count = int(live.sum()) + 1
        in_play = np.append(
            (flow.closed | operable) & live[topology.from_bus] & live[topology.to_bus], topology.source_on
        )
        tails = np.where(wires.is_source, ROOT, self._vertex[wires.from_ports.bus])[in_play]
        heads = self._vertex[wires.to_ports.bus][in_play]
        self.graph = graph_of(self.vertex_count, tails, heads)
        self.operable: Bools = np.append(operable, np.zeros_like(topology.source_on))[in_play]
        self.z_pu: Complexes = wires.z_pu.diagonal()[in_play]
        self.is_source: Bools = wires.is_source[in_play]
        if not spanning_edges(self.vertex_count, tails[~self.operable], heads[~self.operable]).all():
            raise InputError(
                "the bound covers radial states, and this network has a loop that no switch opens"
            )
        if (self.z_pu.real < 0).any():
            raise InputError("the bound needs resistances that are not negative")

        emf_pu = grid.equations.emf_at(flow.powers.source_rise)[grid.equations.first_current :]
        gain2 = np.abs(np.where(wires.is_source, emf_pu, wires.gain))[in_play] ** 2
        self.gain_squared: Floats = np.column_stack([gain2, np.ones_like(gain2)]).ravel()
        """By arc: from the squared voltage at its start to that at the series impedance."""
        shunts = [shunt.diagonal()[in_play].conj() for shunt in (wires.from_shunt_pu, wires.to_shunt_pu)]
        self.arc_shunt_pu: Complexes = np.column_stack(shunts).ravel()
        """By arc: the power that a closed branch draws at that arc's start, for each unit of |V|²."""

        at_bus = self._vertex[grid.monitored.ports.bus]
        self.min_voltage_squared = np.full(
            self.vertex_count, max(limits.vmin_pu.min() - _INTERNAL_MARGIN_PU, 0) ** 2
        )
        self.max_voltage_squared = np.full(
            self.vertex_count, (limits.vmax_pu.max() + _INTERNAL_MARGIN_PU) ** 2
        )
        self.min_voltage_squared[at_bus], self.max_voltage_squared[at_bus] = (
            np.maximum(limits.vmin_pu, 0) ** 2,
            limits.vmax_pu**2,
        )
        self.min_voltage_squared[ROOT] = self.max_voltage_squared[ROOT] = 1
        self._read_demand(flow)

    def _read_demand(self, flow: Flow) -> None:
        grid, network, powers = flow.grid, flow.grid.network, flow.powers
        self.bus_shunt_pu: Complexes = np.zeros(self.vertex_count, dtype=complex)
        for shunt in network.shunts:
            bus = grid.nodes.bus_number[shunt.bus]
            siemens = shunt.on * sum(leg.admittance_s for leg in shunt.legs)
            self.bus_shunt_pu[self._vertex[bus]] += np.conj(siemens) * grid.nodes.bus_base_ohm[bus]

        load_span = self._span(grid.loads, powers.load_kva)
        core_loss = grid.loads.transformer_loss_pu(np.zeros_like(powers.load_kva))
        load_span[:, :, 0] += core_loss
        load_span[1, :, 0] += _AMPLE_PU * (
            grid.loads.transformer_loss_pu(np.ones_like(powers.load_kva)) > core_loss
        )
        self.core_loss_pu = float(core_loss[flow.load_served].sum())

        unit_span = self._span(grid.generators, powers.generation_kva)
        for leg, unit in enumerate(network.generators[k] for k in grid.generators.owner):
            if span := unit.dispatch:
                least, most = (
                    [min(span.p_min_kw, 0), span.q_min_kvar],
                    [powers.available_kw[leg], span.q_max_kvar],
                )
                unit_span[0, leg] = np.minimum(unit_span[0, leg], np.array(least) / BASE_KVA)
                unit_span[1, leg] = np.maximum(unit_span[1, leg], np.array(most) / BASE_KVA)
            if unit.voltage_pu:
                unit_span[:, leg, 1] = -_AMPLE_PU, _AMPLE_PU

        self.demand_pu: Floats = np.zeros((2, self.vertex_count, 2))
        """The least and the most, by vertex, of P and Q."""
        for end in range(2):
            np.add.at(self.demand_pu[end], self._vertex[grid.loads.ports.bus], load_span[end])
            np.subtract.at(self.demand_pu[end], self._vertex[grid.generators.ports.bus], unit_span[1 - end])
        self.demand_pu[:, ROOT] = 0

    def _span(self, legs: Legs, rated_kva: Complexes) -> Floats:
        vertex = self._vertex[legs.ports.bus]
        voltages = np.sqrt(np.linspace(self.min_voltage_squared[vertex], self.max_voltage_squared[vertex], 9))
        powers = (
            np.array([legs.power_pu(rated_kva, voltage) for voltage in voltages])
            .view(float)
            .reshape(9, -1, 2)
        )
        return np.array([powers.min(axis=0), powers.max(axis=0)])
