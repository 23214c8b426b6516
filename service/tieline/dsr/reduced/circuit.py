"""The paper's network: lines between buses that draw power, calibrated to one AC power flow.

Whatever the skeleton leaves out (spurs, shunts, delta loads, cut loops) becomes demand at its vertices, taken
from Kirchhoff's current law. So the circuit gives that flow back exactly, and nearby states closely.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import ROOT, Graph
from tieline.dsr.kernel import UNLIMITED
from tieline.dsr.reduced.objective import Objective
from tieline.dsr.reduced.phase_map import Wiring
from tieline.dsr.reduced.topology import OUTSIDE
from tieline.grid.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.compiled import Grid
from tieline.grid.controls import Seen
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits, loading_of
from tieline.grid.nodes import BASE_KVA
from tieline.grid.powers import Powers

_STIFF_PU = 1e-8
_LEAST_LOADING = 1e-3


class Lines(NamedTuple):
    """By arc and lane:  u_end = ratio · u_start − Z j,  and the arc draws conj(ratio) · j at its start."""

    z_pu: Complexes
    ratio: Complexes
    weight: Floats
    """The objective's matrix: an arc costs jᴴ · weight · j. For the loss it is Re Z."""
    held_pu: Floats
    """The voltage that a regulator holds at the end, or 0."""
    least_boost: Floats
    most_boost: Floats


class Demand(NamedTuple):
    """By vertex and lane: the power drawn is  power + slope · (|u|² / |voltage|² − 1)."""

    voltage_pu: Complexes
    power_pu: Complexes
    slope_pu: Complexes
    spur_cost_pu: Floats
    """The objective's share in what is folded in. It varies as 1 / |u|²."""


class Bounds(NamedTuple):
    """Limits by vertex and lane, and by arc and lane."""

    vmin_pu: Floats
    vmax_pu: Floats
    current_pu: Floats


class Circuit(NamedTuple):
    graph: Graph
    free: Bools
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
    slot: Ints
    output_pu: Complexes
    least_pu: Complexes
    most_pu: Complexes
    weight: Floats
    leader: Ints
    """The unit whose output each must equal: itself, or the first leg of a machine with equal phases."""


def circuit_at(wiring: Wiring, flow: Flow, objective: Objective, limits: Limits, bounds: Limits) -> Circuit:
    skeleton = wiring.skeleton
    voltage, current = wiring.voltages(flow.voltage_pu), wiring.currents(flow.current_pu)
    drop = np.einsum("elm,em->el", wiring.z_pu, current)
    carrying = skeleton.has_lane & skeleton.closed_edges(flow.closed)[:, None]
    ratio = np.where(carrying, (voltage[skeleton.head] + drop) / voltage[skeleton.tail], wiring.rated_ratio)
    drawn = np.zeros_like(voltage)
    np.add.at(drawn, skeleton.head, current)
    np.subtract.at(drawn, skeleton.tail, ratio.conj() * current)
    drawn[ROOT] = 0

    stiff = np.arange(skeleton.vertex_count) == ROOT
    stiff[skeleton.head[(skeleton.tail == ROOT) & (np.abs(wiring.z_pu).max(axis=(1, 2)) < _STIFF_PU)]] = True
    drawn_at = voltage if flow.is_exact else wiring.voltages(flow.no_load_voltage_pu)
    return Circuit(
        skeleton.graph,
        skeleton.free,
        skeleton.may_feed,
        stiff,
        _lines(wiring, flow, objective, ratio, voltage),
        _demand(wiring, flow, objective, drawn_at, drawn_at * drawn.conj()),
        _bounds(wiring, flow, limits, ratio, voltage),
        _bounds(wiring, flow, bounds, ratio, voltage),
    )


def units_at(wiring: Wiring, flow: Flow, objective: Objective) -> Units:
    legs = flow.grid.generators
    slot = wiring.slot_of_node[legs.ports.plus]
    running = flow.powers.running & flow.energises(legs.ports) & (slot != OUTSIDE)
    leg, least, most = output_ranges(flow.grid, replace(flow.powers, running=running))
    output, weight = flow.powers.generation_kva[leg], objective.generation_weight[leg]
    return Units(
        leg, slot[leg], output / BASE_KVA, least / BASE_KVA, most / BASE_KVA, weight, _leaders(flow.grid, leg)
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
    np.subtract.at(power.ravel(), units.slot, output_pu - units.output_pu)
    return circuit._replace(demand=circuit.demand._replace(power_pu=power))


def _both_ways(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    return np.stack([forward, backward], axis=1).reshape(2 * len(forward), *forward.shape[1:])


def _lines(wiring: Wiring, flow: Flow, objective: Objective, ratio: Complexes, voltage: Complexes) -> Lines:
    skeleton, network = wiring.skeleton, flow.grid.network
    resistance = (wiring.z_pu.real + wiring.z_pu.real.transpose(0, 2, 1)) / 2
    weight = objective.loss_weight * resistance * (skeleton.tail != ROOT)[:, None, None]
    edge, lane = np.divmod(wiring.slot_of_wire, skeleton.lane_count)
    np.add.at(weight, (edge, lane, lane), objective.balance_kw[wiring.wires] / BASE_KVA / wiring.rating_pu**2)

    held, least_boost, most_boost = np.zeros((3, 2 * skeleton.edge_count, skeleton.lane_count))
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
        if (regulated := skeleton.edge_of_branch[branch]) == OUTSIDE:
            continue
        arc = 2 * regulated + ((regulator.watched_side == "from") ^ skeleton.owner_is_reversed[branch])
        lanes = lane[flow.grid.conductors.owner[wiring.wires] == branch]
        watched_pu, other_pu = (np.abs(voltage[skeleton.graph.start[end], lanes]) for end in (arc ^ 1, arc))
        sense = 1 if regulator.side == regulator.watched_side else -1
        span = np.array([regulator.tap_min, regulator.tap_max]) / tap
        # One that is fed backwards, or at an end stop, does not have the voltage that it aims at.
        # One in its reverse mode keeps to that until enough power flows forward, so no boost is counted on.
        held[arc, lanes] = watched_pu + (0 if in_reverse else sense * shortfall)
        least_boost[arc, lanes], most_boost[arc, lanes] = np.sort(span**sense)
        if reversal and reversal.mode != "cogeneration":
            span = span if reversal.mode == "reverse" else np.ones(2) / tap
            held[arc ^ 1, lanes] = (
                other_pu if in_reverse else reversal.setpoint.target_v / regulator.winding_v
            )
            least_boost[arc ^ 1, lanes], most_boost[arc ^ 1, lanes] = np.sort(span**-sense)

    referral = ratio[:, :, None] * ratio[:, None, :].conj()
    return Lines(
        _both_ways(wiring.z_pu, wiring.z_pu / referral),
        _both_ways(ratio, 1 / ratio),
        _both_ways(weight, weight / np.abs(referral)),
        held,
        least_boost,
        most_boost,
    )


def _demand(wiring: Wiring, flow: Flow, objective: Objective, voltage: Complexes, power: Complexes) -> Demand:
    grid, wires = flow.grid, flow.grid.conductors
    in_spur = (
        wiring.skeleton.bus_is_folded[wires.to_ports.bus]
        | wiring.skeleton.bus_is_folded[wires.from_ports.bus]
    )
    spur_loss = wiring.gather(
        grid.topology.to_node, in_spur * (wires.z_pu @ flow.current_pu) * flow.current_pu.conj()
    )

    matrix = grid.equations.matrix(flow.live, flow.current_pu != 0, grid.controls.scales(flow.positions))
    shunt_current = (matrix @ np.append(flow.voltage_pu, np.zeros(wires.count)))[: len(flow.live)]
    slope = wiring.gather(np.arange(len(flow.live)), flow.voltage_pu * shunt_current.conj()) - spur_loss
    across = grid.loads.ports.across(flow.voltage_pu) * flow.load_served
    raised, level = (grid.loads.power_pu(flow.powers.load_kva, across * step) for step in (1.01, 1.0))
    slope += wiring.gather(grid.loads.ports.plus, (raised - level) / (1.01**2 - 1))
    return Demand(voltage, power, slope, objective.loss_weight * spur_loss.real)


def _bounds(wiring: Wiring, flow: Flow, limits: Limits, ratio: Complexes, voltage: Complexes) -> Bounds:
    """A folded gauge limits its vertex, less the drop between the two."""
    slot = wiring.slot_of_node[flow.grid.gauges.ports.plus]
    seen = (slot != OUTSIDE) & ~np.isnan(flow.gauge_pu)
    drop = (np.abs(voltage).ravel()[slot] - flow.gauge_pu)[seen]
    vmin, vmax = np.zeros(voltage.shape), np.full(voltage.shape, UNLIMITED)
    np.maximum.at(vmin.ravel(), slot[seen], limits.vmin_pu[seen] + drop)
    np.minimum.at(vmax.ravel(), slot[seen], limits.vmax_pu[seen] + drop)
    most = np.full(ratio.shape, UNLIMITED)
    np.minimum.at(
        most.ravel(), wiring.slot_of_wire, wiring.rating_pu * _series_loading(flow, limits)[wiring.wires]
    )
    return Bounds(vmin, vmax, _both_ways(most, most * np.abs(ratio)))


def _series_loading(flow: Flow, limits: Limits) -> Floats:
    """What charging leaves of each loading limit. Its share is known only near the limit, and fades below."""
    charging = (flow.terminal_current_pu - np.abs(flow.current_pu)) / flow.grid.conductors.rating_pu
    nearness = np.minimum(loading_of(flow) / limits.loading, 1)
    return np.maximum(limits.loading - nearness * charging, _LEAST_LOADING)
