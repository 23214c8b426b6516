"""The AC flow of a radial circuit by backward and forward sweeps, compiled for the searches to call.

A radial state is `parent_arc`: for each vertex, the arc that feeds it. Work is done on a list of vertices,
parents first, so that a search can solve only the feeders that it has changed.
"""

from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT
from tieline.dsr.kernel import inner, kernel
from tieline.dsr.reduced.circuit import Bounds, Circuit
from tieline.grid.arrays import Complexes, Floats, Ints

_MAX_SWEEPS = 25
_SETTLED_PU = 2e-7
COLLAPSED_PU = 0.3
ROUNDING_PU = 1e-6


class Sweep(NamedTuple):
    """By vertex and phase, its voltage, and the current and the regulator's boost on its feeding arc."""

    voltage_pu: Complexes
    current_pu: Complexes
    boost: Floats
    order: Ints
    work: Ints
    """One counter of the vertex phases swept: the unit in which effort is budgeted."""


def new_sweep(circuit: Circuit) -> Sweep:
    voltage = circuit.demand.voltage_pu
    order, work = np.zeros(len(voltage), dtype=np.int64), np.zeros(1, dtype=np.int64)
    return Sweep(voltage.copy(), np.zeros_like(voltage), np.ones(voltage.shape), order, work)


@inner
def norm2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def feeder_head(circuit: Circuit, parent_arc: Ints, vertex: int) -> int:
    """The first vertex of the feeder that holds `vertex`, or the root for a stiff vertex."""
    if circuit.stiff[vertex]:
        return ROOT
    while not circuit.stiff[circuit.graph.start[parent_arc[vertex]]]:
        vertex = circuit.graph.start[parent_arc[vertex]]
    return vertex


@inner
def list_feeder(circuit: Circuit, parent_arc: Ints, sweep: Sweep, head: int, count: int) -> int:
    """Append a feeder to the first `count` vertices of the sweep's order. Returns the new count."""
    graph, order = circuit.graph, sweep.order
    order[count] = head
    done, count = count, count + 1
    while done < count:
        for at in range(graph.first[order[done]], graph.first[order[done] + 1]):
            arc = graph.leaving[at]
            if parent_arc[graph.start[arc ^ 1]] == arc:
                order[count] = graph.start[arc ^ 1]
                count += 1
        done += 1
    return count


@inner
def list_all(circuit: Circuit, parent_arc: Ints, sweep: Sweep) -> int:
    count = 0
    for vertex in range(len(parent_arc)):
        if (
            parent_arc[vertex] != NO_ARC
            and not circuit.stiff[vertex]
            and circuit.stiff[circuit.graph.start[parent_arc[vertex]]]
        ):
            count = list_feeder(circuit, parent_arc, sweep, vertex, count)
    return count


@inner
def solve_listed(circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int) -> None:
    """Solve the listed vertices. Where there is no solution, their voltages end far too low."""
    voltage, phases = sweep.voltage_pu, sweep.voltage_pu.shape[1]
    for k in range(count):
        for phase in range(phases):
            voltage[sweep.order[k], phase] = circuit.demand.voltage_pu[sweep.order[k], phase]
            sweep.boost[sweep.order[k], phase] = 1.0
    for _ in range(_MAX_SWEEPS):
        sweep.work[0] += count * phases
        _sum_currents(circuit, parent_arc, sweep, count)
        change2, lowest2 = _drop_voltages(circuit, parent_arc, sweep, count)
        if change2 < _SETTLED_PU**2 or lowest2 < COLLAPSED_PU**2:
            return


@inner
def _sum_currents(circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int) -> None:
    demand, current, phases = circuit.demand, sweep.current_pu, sweep.current_pu.shape[1]
    for k in range(count):
        vertex = sweep.order[k]
        for phase in range(phases):
            voltage = sweep.voltage_pu[vertex, phase]
            rise = norm2(voltage) / norm2(demand.voltage_pu[vertex, phase]) - 1
            power = demand.power_pu[vertex, phase] + demand.slope_pu[vertex, phase] * rise
            current[vertex, phase] = power.conjugate() * voltage * (1 / norm2(voltage))
    for k in range(count - 1, -1, -1):
        vertex = sweep.order[k]
        arc = parent_arc[vertex]
        for phase in range(phases):
            ratio = circuit.lines.ratio[arc, phase] * sweep.boost[vertex, phase]
            current[circuit.graph.start[arc], phase] += ratio.conjugate() * current[vertex, phase]


@inner
def _drop_voltages(circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int) -> tuple[float, float]:
    """Returns the squares of the largest change and of the lowest voltage."""
    lines, voltage, phases = circuit.lines, sweep.voltage_pu, sweep.voltage_pu.shape[1]
    change2, lowest2 = 0.0, 1.0
    for k in range(count):
        vertex = sweep.order[k]
        arc = parent_arc[vertex]
        for phase in range(phases):
            sent = lines.ratio[arc, phase] * voltage[circuit.graph.start[arc], phase]
            drop = 0j
            for other in range(phases):
                drop += lines.z_pu[arc, phase, other] * sweep.current_pu[vertex, other]
            if lines.held_pu[arc, phase] > 0:
                boost = sweep.boost[vertex, phase]
                boost *= lines.held_pu[arc, phase] / abs(sent * boost - drop)
                boost = min(max(boost, lines.min_boost[arc, phase]), lines.max_boost[arc, phase])
                sweep.boost[vertex, phase] = boost
                sent *= boost
            change2 = max(change2, norm2(sent - drop - voltage[vertex, phase]))
            voltage[vertex, phase] = sent - drop
            lowest2 = min(lowest2, norm2(sent - drop))
    return change2, lowest2


@inner
def listed_cost(circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int) -> float:
    current, demand, phases = sweep.current_pu, circuit.demand, sweep.current_pu.shape[1]
    cost = 0.0
    for k in range(count):
        vertex = sweep.order[k]
        for phase in range(phases):
            sag = norm2(demand.voltage_pu[vertex, phase]) / (norm2(sweep.voltage_pu[vertex, phase]) + 1e-12)
            cost += demand.spur_cost_pu[vertex, phase] * (sag - 1)
            for other in range(phases):
                product = current[vertex, phase].conjugate() * current[vertex, other]
                cost += circuit.lines.weight[parent_arc[vertex], phase, other] * product.real
    return cost


@inner
def listed_excess(bounds: Bounds, parent_arc: Ints, sweep: Sweep, count: int) -> tuple[float, float]:
    """The sum of undervoltages and overloads, which more load makes worse, and the sum of overvoltages."""
    strain, overvoltage = 0.0, 0.0
    for k in range(count):
        vertex = sweep.order[k]
        for phase in range(sweep.voltage_pu.shape[1]):
            level = np.sqrt(norm2(sweep.voltage_pu[vertex, phase]))
            strain += max(bounds.vmin_pu[vertex, phase] - level - ROUNDING_PU, 0.0)
            overvoltage += max(level - bounds.vmax_pu[vertex, phase] - ROUNDING_PU, 0.0)
            current2, most = (
                norm2(sweep.current_pu[vertex, phase]),
                bounds.current_pu[parent_arc[vertex], phase],
            )
            if current2 > most * most:
                strain += max(np.sqrt(current2) / most - 1 - ROUNDING_PU, 0.0)
    return strain, overvoltage


@kernel
def solve_tree(circuit: Circuit, parent_arc: Ints, sweep: Sweep) -> tuple[float, float, float]:
    """Solve a whole state. Returns its cost, and its excess over the limits and over the bounds."""
    count = list_all(circuit, parent_arc, sweep)
    solve_listed(circuit, parent_arc, sweep, count)
    over_limits = listed_excess(circuit.limits, parent_arc, sweep, count)
    over_bounds = listed_excess(circuit.bounds, parent_arc, sweep, count)
    cost = listed_cost(circuit, parent_arc, sweep, count)
    return cost, over_limits[0] + over_limits[1], over_bounds[0] + over_bounds[1]
