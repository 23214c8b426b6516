"""Whether some dispatch of a feeder's generators would bring it within its bounds.

Projected gradient steps on the squared distance from the bounds, with the step size of Polyak (1969). They
only tell the search which states are worth proposing. The dispatch that goes out is the cone program's.
"""

from tieline.dsr.kernel import inner
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import VOLTAGE_SCALE, Sweep, judge_listed, outside, overload, solve_listed
from tieline.grid.arrays import Complexes, Ints

_MAX_STEPS = 8
# Polyak's step only approaches the bounds. A longer one crosses them.
_OVERSHOOT = 1.3


@inner
def redispatch_listed(
    circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int, breach: float, gradient: Complexes
) -> tuple[float, float]:
    """From a solved feeder that breaks its bounds. Returns the breach that is left, and what that costs."""
    units, added, phases = circuit.units, sweep.added_output_pu, sweep.voltage_pu.shape[1]
    for _ in range(_MAX_STEPS):
        _descent_direction(circuit, parent_arc, sweep, count, gradient)
        length2 = 0.0
        for turn in range(2):
            for unit in range(len(units.leg)):
                vertex, phase = divmod(units.bus_phase[unit], phases)
                pull, now = gradient[vertex, phase], added[vertex, phase]
                low = high = 0j
                # Units that share a bus move as one, the first of them.
                for other in range(len(units.leg)):
                    if units.bus_phase[other] == units.bus_phase[unit]:
                        pull *= other >= unit
                        low += units.min_pu[other] - units.output_pu[other]
                        high += units.max_pu[other] - units.output_pu[other]
                if turn == 0:
                    length2 += pull.real**2 * (now.real < high.real if pull.real > 0 else now.real > low.real)
                    length2 += pull.imag**2 * (now.imag < high.imag if pull.imag > 0 else now.imag > low.imag)
                elif length2 > 1e-18 and pull != 0:
                    wanted = now + pull * (_OVERSHOOT * breach * breach / length2)
                    added[vertex, phase] = complex(
                        min(max(wanted.real, low.real), high.real), min(max(wanted.imag, low.imag), high.imag)
                    )
        if length2 <= 1e-18 or not solve_listed(circuit, parent_arc, sweep, count):
            break
        before, breach = breach, min(breach, judge_listed(circuit, parent_arc, sweep, count)[2])
        if breach == 0 or breach == before:
            break
    cost = 0.0
    for unit in range(len(units.leg)):
        vertex, phase = divmod(units.bus_phase[unit], phases)
        cost += units.weight[unit] * added[vertex, phase].real
        added[vertex, phase] = 0
    return breach, cost


@inner
def _descent_direction(
    circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int, gradient: Complexes
) -> None:
    """By vertex, how P + jQ put in there lowers half the squared distance. It is 0 off the feeder."""
    bounds, start, phases = circuit.bounds, circuit.graph.start, sweep.voltage_pu.shape[1]
    for unit in range(len(circuit.units.leg)):
        gradient[divmod(circuit.units.bus_phase[unit], phases)] = 0
    for phase in range(phases):
        for k in range(count):
            vertex = sweep.order[k]
            vmin, vmax = bounds.vmin_pu[vertex, phase], bounds.vmax_pu[vertex, phase]
            gradient[vertex, phase] = VOLTAGE_SCALE**2 * outside(sweep.voltage_pu[vertex, phase], vmin, vmax)
        for k in range(count - 1, 0, -1):
            gradient[start[parent_arc[sweep.order[k]]], phase] += gradient[sweep.order[k], phase]
        for k in range(count):
            vertex = sweep.order[k]
            arc, current = parent_arc[vertex], sweep.current_pu[vertex, phase]
            limit = bounds.current_pu[arc, phase]
            power = sweep.voltage_pu[vertex, phase] * current.conjugate()
            pull = circuit.lines.z_pu[arc, phase, phase] * gradient[vertex, phase].real
            pull += overload(current, limit) / limit * power / (abs(power) + 1e-12)
            gradient[vertex, phase] = pull / abs(sweep.voltage_pu[vertex, phase])
            if k:
                gradient[vertex, phase] += gradient[start[arc], phase]
