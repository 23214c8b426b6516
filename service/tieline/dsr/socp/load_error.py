"""The error of the linear load model."""

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import SwitchState
from tieline.grid.model.nodes import BASE_KVA
from tieline.grid.model.powers import Powers


def load_model_error(grid: Grid, closed: Bools, powers: Powers) -> tuple[float, float]:
    """The paper's ΔP in kW and ΔQ in kvar.

    Each is the mean, over the phases that have load, of the gap between the net power that the linear model's
    currents exchange at the voltages that they cause, and the net power that is demanded at those voltages.
    """
    flow = SwitchState(grid, closed).solve_linear(powers)
    error_kva = np.zeros(len(flow.live), dtype=complex)
    for legs, rated_kva, sign in (
        (grid.loads, powers.load_kva, -1),
        (grid.generators, powers.generation_kva, 1),
    ):
        live = flow.energises(legs.ports)
        nominal, actual = legs.ports.across(flow.no_load_voltage_pu), legs.ports.across(flow.voltage_pu)
        gap = (
            legs.power_pu(rated_kva, nominal)[live] * actual[live] / nominal[live]
            - legs.power_pu(rated_kva, actual)[live]
        )
        np.add.at(error_kva, legs.ports.plus[live], sign * gap * BASE_KVA)
    loaded_count = max(len(np.unique(grid.loads.ports.plus[flow.load_served & (powers.load_kva != 0)])), 1)
    return float(np.abs(error_kva.real).sum() / loaded_count), float(
        np.abs(error_kva.imag).sum() / loaded_count
    )
