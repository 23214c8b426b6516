"""The AC flow of a radial circuit by backward and forward sweeps, compiled for the searches to call.

A radial state is `feed`: for each vertex, the arc that feeds it. Work is done on a list of vertices, parents
first, so that a search can solve only the feeders that it has changed.
"""

from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT
from tieline.dsr.kernel import inner, kernel
from tieline.dsr.reduced.circuit import Bounds, Circuit
from tieline.grid.arrays import Complexes, Floats, Ints

_MOST_SWEEPS = 25
_SETTLED_PU = 2e-7
COLLAPSED_PU = 0.3
ROUNDING_PU = 1e-6


class Ladder(NamedTuple):
    """By vertex and lane, its voltage, and the current and the regulator's boost on its feeding arc."""

    voltage_pu: Complexes
    current_pu: Complexes
    boost: Floats
    order: Ints
    work: Ints
    """One counter of the vertex lanes swept: the unit in which effort is budgeted."""


def new_ladder(circuit: Circuit) -> Ladder:
    voltage = circuit.demand.voltage_pu
    order, work = np.zeros(len(voltage), dtype=np.int64), np.zeros(1, dtype=np.int64)
    return Ladder(voltage.copy(), np.zeros_like(voltage), np.ones(voltage.shape), order, work)


@inner
def norm2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def feeder_head(circuit: Circuit, feed: Ints, vertex: int) -> int:
    """The first vertex of the feeder that holds `vertex`, or the root for a stiff vertex."""
    if circuit.stiff[vertex]:
        return ROOT
    while not circuit.stiff[circuit.graph.start[feed[vertex]]]:
        vertex = circuit.graph.start[feed[vertex]]
    return vertex


@inner
def list_feeder(circuit: Circuit, feed: Ints, ladder: Ladder, head: int, count: int) -> int:
    """Append a feeder to the first `count` vertices of the ladder's order. Returns the new count."""
    graph, order = circuit.graph, ladder.order
    order[count] = head
    done, count = count, count + 1
    while done < count:
        for at in range(graph.first[order[done]], graph.first[order[done] + 1]):
            arc = graph.leaving[at]
            if feed[graph.start[arc ^ 1]] == arc:
                order[count] = graph.start[arc ^ 1]
                count += 1
        done += 1
    return count


@inner
def list_all(circuit: Circuit, feed: Ints, ladder: Ladder) -> int:
    count = 0
    for vertex in range(len(feed)):
        if (
            feed[vertex] != NO_ARC
            and not circuit.stiff[vertex]
            and circuit.stiff[circuit.graph.start[feed[vertex]]]
        ):
            count = list_feeder(circuit, feed, ladder, vertex, count)
    return count


@inner
def solve_listed(circuit: Circuit, feed: Ints, ladder: Ladder, count: int) -> None:
    """Solve the listed vertices. Where there is no solution, their voltages end far too low."""
    voltage, lanes = ladder.voltage_pu, ladder.voltage_pu.shape[1]
    for k in range(count):
        for lane in range(lanes):
            voltage[ladder.order[k], lane] = circuit.demand.voltage_pu[ladder.order[k], lane]
            ladder.boost[ladder.order[k], lane] = 1.0
    for _ in range(_MOST_SWEEPS):
        ladder.work[0] += count * lanes
        _sum_currents(circuit, feed, ladder, count)
        change2, lowest2 = _drop_voltages(circuit, feed, ladder, count)
        if change2 < _SETTLED_PU**2 or lowest2 < COLLAPSED_PU**2:
            return


@inner
def _sum_currents(circuit: Circuit, feed: Ints, ladder: Ladder, count: int) -> None:
    demand, current, lanes = circuit.demand, ladder.current_pu, ladder.current_pu.shape[1]
    for k in range(count):
        vertex = ladder.order[k]
        for lane in range(lanes):
            voltage = ladder.voltage_pu[vertex, lane]
            rise = norm2(voltage) / norm2(demand.voltage_pu[vertex, lane]) - 1
            power = demand.power_pu[vertex, lane] + demand.slope_pu[vertex, lane] * rise
            current[vertex, lane] = power.conjugate() * voltage * (1 / norm2(voltage))
    for k in range(count - 1, -1, -1):
        vertex = ladder.order[k]
        arc = feed[vertex]
        for lane in range(lanes):
            ratio = circuit.lines.ratio[arc, lane] * ladder.boost[vertex, lane]
            current[circuit.graph.start[arc], lane] += ratio.conjugate() * current[vertex, lane]


@inner
def _drop_voltages(circuit: Circuit, feed: Ints, ladder: Ladder, count: int) -> tuple[float, float]:
    """Returns the squares of the largest change and of the lowest voltage."""
    lines, voltage, lanes = circuit.lines, ladder.voltage_pu, ladder.voltage_pu.shape[1]
    change2, lowest2 = 0.0, 1.0
    for k in range(count):
        vertex = ladder.order[k]
        arc = feed[vertex]
        for lane in range(lanes):
            sent = lines.ratio[arc, lane] * voltage[circuit.graph.start[arc], lane]
            drop = 0j
            for other in range(lanes):
                drop += lines.z_pu[arc, lane, other] * ladder.current_pu[vertex, other]
            if lines.held_pu[arc, lane] > 0:
                boost = ladder.boost[vertex, lane]
                boost *= lines.held_pu[arc, lane] / abs(sent * boost - drop)
                boost = min(max(boost, lines.least_boost[arc, lane]), lines.most_boost[arc, lane])
                ladder.boost[vertex, lane] = boost
                sent *= boost
            change2 = max(change2, norm2(sent - drop - voltage[vertex, lane]))
            voltage[vertex, lane] = sent - drop
            lowest2 = min(lowest2, norm2(sent - drop))
    return change2, lowest2


@inner
def listed_cost(circuit: Circuit, feed: Ints, ladder: Ladder, count: int) -> float:
    current, demand, lanes = ladder.current_pu, circuit.demand, ladder.current_pu.shape[1]
    cost = 0.0
    for k in range(count):
        vertex = ladder.order[k]
        for lane in range(lanes):
            sag = norm2(demand.voltage_pu[vertex, lane]) / (norm2(ladder.voltage_pu[vertex, lane]) + 1e-12)
            cost += demand.spur_cost_pu[vertex, lane] * (sag - 1)
            for other in range(lanes):
                product = current[vertex, lane].conjugate() * current[vertex, other]
                cost += circuit.lines.weight[feed[vertex], lane, other] * product.real
    return cost


@inner
def listed_excess(bounds: Bounds, feed: Ints, ladder: Ladder, count: int) -> tuple[float, float]:
    """The sum of undervoltages and overloads, which more load makes worse, and the sum of overvoltages."""
    strain, overvoltage = 0.0, 0.0
    for k in range(count):
        vertex = ladder.order[k]
        for lane in range(ladder.voltage_pu.shape[1]):
            level = np.sqrt(norm2(ladder.voltage_pu[vertex, lane]))
            strain += max(bounds.vmin_pu[vertex, lane] - level - ROUNDING_PU, 0.0)
            overvoltage += max(level - bounds.vmax_pu[vertex, lane] - ROUNDING_PU, 0.0)
            current2, most = norm2(ladder.current_pu[vertex, lane]), bounds.current_pu[feed[vertex], lane]
            if current2 > most * most:
                strain += max(np.sqrt(current2) / most - 1 - ROUNDING_PU, 0.0)
    return strain, overvoltage


@kernel
def solve_tree(circuit: Circuit, feed: Ints, ladder: Ladder) -> tuple[float, float, float]:
    """Solve a whole state. Returns its cost, and its excess over the limits and over the bounds."""
    count = list_all(circuit, feed, ladder)
    solve_listed(circuit, feed, ladder, count)
    over_limits = listed_excess(circuit.limits, feed, ladder, count)
    over_bounds = listed_excess(circuit.bounds, feed, ladder, count)
    cost = listed_cost(circuit, feed, ladder, count)
    return cost, over_limits[0] + over_limits[1], over_bounds[0] + over_bounds[1]
