"""The paper's network: lines between buses that draw power, calibrated to one AC power flow.

Whatever the reduced topology leaves out (spurs, shunts, delta loads, cut loops) becomes demand at its
vertices, taken from the current law. So the circuit gives that flow back exactly, and nearby states closely.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import ROOT, Graph
from tieline.dsr.kernel import UNLIMITED
from tieline.dsr.reduced.objective import Objective
from tieline.dsr.reduced.phase_map import PhaseMap
from tieline.dsr.reduced.topology import OUTSIDE
from tieline.grid.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.compiled import Grid
from tieline.grid.controls import Seen
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits, loading_of
from tieline.grid.nodes import BASE_KVA
from tieline.grid.powers import Powers

_STIFF_PU = 1e-8
_MIN_LOADING = 1e-3


class Lines(NamedTuple):
    """By arc and phase:  u_end = ratio · u_start − Z j,  and the arc draws conj(ratio) · j at its start."""

    z_pu: Complexes
    ratio: Complexes
    weight: Floats
    """The objective's matrix: an arc costs jᴴ · weight · j. For the loss it is Re Z."""
    held_pu: Floats
    """The voltage that a regulator holds at the end, or 0."""
    min_boost: Floats
    max_boost: Floats


class Demand(NamedTuple):
    """By vertex and phase: the power drawn is  power + slope · (|u|² / |voltage|² − 1)."""

    voltage_pu: Complexes
    power_pu: Complexes
    slope_pu: Complexes
    spur_cost_pu: Floats
    """The objective's share in what is folded in. It varies as 1 / |u|²."""


class Bounds(NamedTuple):
    """Limits by vertex and phase, and by arc and phase."""

    vmin_pu: Floats
    vmax_pu: Floats
    current_pu: Floats


class Circuit(NamedTuple):
    graph: Graph
    operable: Bools
    may_feed: Bools
    stiff: Bools
    """Vertices whose voltage nothing moves. The feeders that leave them are independent."""
    lines: Lines
    demand: Demand
    limits: Bounds
    """What should hold."""
    bounds: Bounds
    """What must hold: the limits, eased where the network already breaks them."""


class Units(NamedTuple):
    """The legs of dispatchable generators. A circuit's demand is net of their `output_pu`."""

    leg: Ints
    bus_phase: Ints
    output_pu: Complexes
    min_pu: Complexes
    max_pu: Complexes
    weight: Floats
    leader: Ints
    """The unit whose output each must equal: itself, or the first leg of a machine with equal phases."""


def circuit_at(
    phase_map: PhaseMap, flow: Flow, objective: Objective, limits: Limits, bounds: Limits
) -> Circuit:
    reduced = phase_map.reduced
    voltage, current = phase_map.voltages(flow.voltage_pu), phase_map.currents(flow.current_pu)
    drop = np.einsum("elm,em->el", phase_map.z_pu, current)
    carrying = reduced.has_phase & reduced.closed_edges(flow.closed)[:, None]
    ratio = np.where(carrying, (voltage[reduced.head] + drop) / voltage[reduced.tail], phase_map.rated_ratio)
    drawn = np.zeros_like(voltage)
    np.add.at(drawn, reduced.head, current)
    np.subtract.at(drawn, reduced.tail, ratio.conj() * current)
    drawn[ROOT] = 0

    stiff = np.arange(reduced.vertex_count) == ROOT
    stiff[reduced.head[(reduced.tail == ROOT) & (np.abs(phase_map.z_pu).max(axis=(1, 2)) < _STIFF_PU)]] = True
    drawn_at = voltage if flow.is_exact else phase_map.voltages(flow.no_load_voltage_pu)
    return Circuit(
        reduced.graph,
        reduced.operable,
        reduced.may_feed,
        stiff,
        _lines(phase_map, flow, objective, ratio, voltage),
        _demand(phase_map, flow, objective, drawn_at, drawn_at * drawn.conj()),
        _bounds(phase_map, flow, limits, ratio, voltage),
        _bounds(phase_map, flow, bounds, ratio, voltage),
    )


def units_at(phase_map: PhaseMap, flow: Flow, objective: Objective) -> Units:
    legs = flow.grid.generators
    index = phase_map.bus_phase_of_node[legs.ports.plus]
    running = flow.powers.running & flow.energises(legs.ports) & (index != OUTSIDE)
    leg, least, most = output_ranges(flow.grid, replace(flow.powers, running=running))
    output, weight = flow.powers.generation_kva[leg], objective.generation_weight[leg]
    return Units(
        leg,
        index[leg],
        output / BASE_KVA,
        least / BASE_KVA,
        most / BASE_KVA,
        weight,
        _leaders(flow.grid, leg),
    )


def output_ranges(grid: Grid, powers: Powers) -> tuple[Ints, Complexes, Complexes]:
    """The running legs of dispatchable generators, and the least and the most kVA of each."""
    legs, generators = grid.generators, grid.network.generators
    leg = np.flatnonzero(powers.running & (legs.each([unit.dispatch is not None for unit in generators]) > 0))
    spans = [span for k in legs.owner[leg] if (span := generators[k].dispatch)]
    available_kw, leader = powers.available_kw[leg], _leaders(grid, leg)
    np.minimum.at(available_kw, leader, available_kw.copy())
    least = np.array([complex(s.p_min_kw, s.q_min_kvar) for s in spans], dtype=complex) * legs.share[leg]
    most = available_kw[leader] + 1j * np.array([s.q_max_kvar for s in spans]) * legs.share[leg]
    # With nothing available a generator is off, and gives no reactive power either. Storage can still charge.
    is_off = (most.real <= 0) & np.array([s.p_min_kw >= 0 and s.p_max_kw > 0 for s in spans], dtype=bool)
    least[is_off] = most[is_off] = 0
    least.real = np.minimum(least.real, most.real)
    return leg, least, most


def _leaders(grid: Grid, leg: Ints) -> Ints:
    owner, generators = grid.generators.owner[leg], grid.network.generators
    by_phase = [bool((span := generators[k].dispatch) and span.by_phase) for k in owner]
    return np.where(by_phase, np.arange(len(leg)), np.searchsorted(owner, owner))


def dispatched(circuit: Circuit, units: Units, output_pu: Complexes) -> Circuit:
    """The circuit with its units at another output."""
    power = circuit.demand.power_pu.copy()
    np.subtract.at(power.ravel(), units.bus_phase, output_pu - units.output_pu)
    return circuit._replace(demand=circuit.demand._replace(power_pu=power))


def _both_ways(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    return np.stack([forward, backward], axis=1).reshape(2 * len(forward), *forward.shape[1:])


def _lines(
    phase_map: PhaseMap, flow: Flow, objective: Objective, ratio: Complexes, voltage: Complexes
) -> Lines:
    reduced, network = phase_map.reduced, flow.grid.network
    resistance = (phase_map.z_pu.real + phase_map.z_pu.real.transpose(0, 2, 1)) / 2
    weight = objective.loss_weight * resistance * (reduced.tail != ROOT)[:, None, None]
    edge, phase = np.divmod(phase_map.edge_phase_of_wire, reduced.phase_count)
    np.add.at(
        weight,
        (edge, phase, phase),
        objective.balance_kw[phase_map.wires] / BASE_KVA / phase_map.rating_pu**2,
    )

    held, min_boost, max_boost = np.zeros((3, 2 * reduced.edge_count, reduced.phase_count))
    controls, positions = flow.grid.controls, flow.positions
    seen = Seen(flow.voltage_pu, flow.current_pu, controls.scales(positions))
    for regulator, tap, in_reverse, shortfall in zip(
        network.regulators,
        positions.taps,
        positions.in_reverse,
        controls.forward_shortfalls(positions, seen),
        strict=True,
    ):
        branch, reversal = network.branch_index[regulator.branch], regulator.reversal
        if (regulated := reduced.edge_of_branch[branch]) == OUTSIDE:
            continue
        arc = 2 * regulated + ((regulator.watched_side == "from") ^ reduced.owner_is_reversed[branch])
        phases = phase[flow.grid.conductors.owner[phase_map.wires] == branch]
        watched_pu, other_pu = (np.abs(voltage[reduced.graph.start[end], phases]) for end in (arc ^ 1, arc))
        sense = 1 if regulator.side == regulator.watched_side else -1
        span = np.array([regulator.tap_min, regulator.tap_max]) / tap
        # One that is fed backwards, or at an end stop, does not have the voltage that it aims at.
        # One in its reverse mode keeps to that until enough power flows forward, so no boost is counted on.
        held[arc, phases] = watched_pu + (0 if in_reverse else sense * shortfall)
        min_boost[arc, phases], max_boost[arc, phases] = np.sort(span**sense)
        if reversal and reversal.mode != "cogeneration":
            span = span if reversal.mode == "reverse" else np.ones(2) / tap
            held[arc ^ 1, phases] = (
                other_pu if in_reverse else reversal.setpoint.target_v / regulator.winding_v
            )
            min_boost[arc ^ 1, phases], max_boost[arc ^ 1, phases] = np.sort(span**-sense)

    referral = ratio[:, :, None] * ratio[:, None, :].conj()
    return Lines(
        _both_ways(phase_map.z_pu, phase_map.z_pu / referral),
        _both_ways(ratio, 1 / ratio),
        _both_ways(weight, weight / np.abs(referral)),
        held,
        min_boost,
        max_boost,
    )


def _demand(
    phase_map: PhaseMap, flow: Flow, objective: Objective, voltage: Complexes, power: Complexes
) -> Demand:
    grid, wires = flow.grid, flow.grid.conductors
    in_spur = (
        phase_map.reduced.bus_is_folded[wires.to_ports.bus]
        | phase_map.reduced.bus_is_folded[wires.from_ports.bus]
    )
    spur_loss = phase_map.gather(
        grid.topology.to_node, in_spur * (wires.z_pu @ flow.current_pu) * flow.current_pu.conj()
    )

    matrix = grid.equations.matrix(flow.live, flow.current_pu != 0, grid.controls.scales(flow.positions))
    shunt_current = (matrix @ np.append(flow.voltage_pu, np.zeros(wires.count)))[: len(flow.live)]
    slope = phase_map.gather(np.arange(len(flow.live)), flow.voltage_pu * shunt_current.conj()) - spur_loss
    across = grid.loads.ports.across(flow.voltage_pu) * flow.load_served
    raised, level = (grid.loads.power_pu(flow.powers.load_kva, across * step) for step in (1.01, 1.0))
    slope += phase_map.gather(grid.loads.ports.plus, (raised - level) / (1.01**2 - 1))
    return Demand(voltage, power, slope, objective.loss_weight * spur_loss.real)


def _bounds(phase_map: PhaseMap, flow: Flow, limits: Limits, ratio: Complexes, voltage: Complexes) -> Bounds:
    """A folded gauge limits its vertex, less the drop between the two."""
    index = phase_map.bus_phase_of_node[flow.grid.gauges.ports.plus]
    seen = (index != OUTSIDE) & ~np.isnan(flow.gauge_pu)
    drop = (np.abs(voltage).ravel()[index] - flow.gauge_pu)[seen]
    vmin, vmax = np.zeros(voltage.shape), np.full(voltage.shape, UNLIMITED)
    np.maximum.at(vmin.ravel(), index[seen], limits.vmin_pu[seen] + drop)
    np.minimum.at(vmax.ravel(), index[seen], limits.vmax_pu[seen] + drop)
    most = np.full(ratio.shape, UNLIMITED)
    np.minimum.at(
        most.ravel(),
        phase_map.edge_phase_of_wire,
        phase_map.rating_pu * _series_loading(flow, limits)[phase_map.wires],
    )
    return Bounds(vmin, vmax, _both_ways(most, most * np.abs(ratio)))


def _series_loading(flow: Flow, limits: Limits) -> Floats:
    """What charging leaves of each loading limit. Its share is known only near the limit, and fades below."""
    charging = (flow.terminal_current_pu - np.abs(flow.current_pu)) / flow.grid.conductors.rating_pu
    nearness = np.minimum(loading_of(flow) / limits.loading, 1)
    return np.maximum(limits.loading - nearness * charging, _MIN_LOADING)
