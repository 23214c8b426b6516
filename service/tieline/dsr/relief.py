"""What capacitors and exporting customers could still do for a feeder that breaks a bound.

A block that gives out power can cure the feeder that it joins, so a search that drops every strained feeder
can miss a state. A vertex can get no more relief than that of all such power, put in at the vertex itself.
"""

import numpy as np

from tieline.dsr.kernel import inner
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import COLLAPSED_PU, ROUNDING_PU, Sweep
from tieline.grid.arrays import Complexes, Floats, Ints

# Covers the losses that relief also saves, and a capacitor's rise with the voltage.
_MARGIN = 1.25
_NOISE_PU = 1e-6


def relief_by_block(circuit: Circuit, block_of_vertex: Ints) -> Complexes:
    """By block and phase, the active and the reactive power that its vertices give out."""
    given = -circuit.demand.power_pu.view(float)
    relief = np.zeros((block_of_vertex.max() + 1, given.shape[1]))
    np.add.at(relief, block_of_vertex, _MARGIN * given * (given > _NOISE_PU))
    return relief.view(complex)


@inner
def is_past_relief(
    circuit: Circuit, parent_arc: Ints, sweep: Sweep, count: int, relief_pu: Complexes, rise_pu: Floats
) -> bool:
    """Whether the listed vertices stay undervolted or overloaded whatever is added. `rise_pu` is scratch."""
    bounds = circuit.bounds
    for k in range(count):
        vertex = sweep.order[k]
        arc = parent_arc[vertex]
        for phase in range(len(relief_pu)):
            voltage = sweep.voltage_pu[vertex, phase]
            level = max(abs(voltage), COLLAPSED_PU)
            rise = (circuit.lines.z_pu[arc, phase, phase] * relief_pu[phase].conjugate()).real / level
            rise_pu[vertex, phase] = max(rise, 0.0) + (rise_pu[circuit.graph.start[arc], phase] if k else 0.0)
            level += rise_pu[vertex, phase]
            # Power that flows backwards is relieved by more load.
            power = voltage * sweep.current_pu[vertex, phase].conjugate() - relief_pu[phase]
            current = np.hypot(max(power.real, 0.0), max(power.imag, 0.0)) / level
            if level < bounds.vmin_pu[vertex, phase] - ROUNDING_PU:
                return True
            if current > bounds.current_pu[arc, phase] * (1 + ROUNDING_PU):
                return True
    return False
