"""What a little more load at each vertex would cost."""

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT
from tieline.dsr.reduced.circuit import Circuit, parent_arcs_of
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.grid.arrays import Bools, Complexes


def marginal_costs(circuit: Circuit, closed: Bools) -> Complexes:
    """By vertex and phase, ∂cost/∂P + j ∂cost/∂Q = 2 conj(D / u), with D as in `exchange.loops`."""
    sweep, parent_arc = new_sweep(circuit), parent_arcs_of(circuit, closed)
    solve_tree(circuit, parent_arc, sweep)
    has_parent = (parent_arc != NO_ARC) & ~circuit.stiff
    drop = np.einsum("vlm,vm->vl", circuit.lines.weight[parent_arc], sweep.current_pu) * has_parent[:, None]
    above = np.where(has_parent, circuit.graph.start[parent_arc], ROOT)
    while above.any():
        drop, above = drop + drop[above], above[above]
    return 2 * (drop / sweep.voltage_pu).conj()
