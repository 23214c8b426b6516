"""Successive convex approximation of (P2″), and the reweighting that drives it towards a radial state."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.dsr.reduced.circuit import dispatched
from tieline.dsr.reduced.topology import ReducedTopology
from tieline.dsr.socp.linearisation import Linearisation
from tieline.dsr.socp.program import Relaxed, VoltageModel, relax
from tieline.grid.arrays import Floats, Ints

# About 1.5 V on a 12 kV feeder. A large uniform λ buys short paths, not low loss.
FIRST_LAMBDA_PU = 2e-4
_SMALL_CURRENT = 0.02


def sca_iterates(point: Linearisation, lambda_pu: Floats, voltage_model: VoltageModel) -> Iterator[Relaxed]:
    """The paper's sequence (P2″⁽ʲ⁾): each step expands the lower voltage limit about the last solution.

    The tangent lies below |u|², so each solution is feasible for the next step, and the objective never rises
    (Proposition 3). It ends when the objective stops falling, or after one step if nothing is nonconvex.
    """
    previous = np.inf
    while True:
        solution = relax(point, lambda_pu, voltage_model)
        yield solution
        if voltage_model != "sca":
            return
        if previous - solution.objective <= 1e-7 * abs(solution.objective):
            return
        point, previous = replace(point, expansion_voltage_pu=solution.voltage), solution.objective


def reweighted_iterates(
    reduced: ReducedTopology, point: Linearisation, weights: Floats, voltage_model: VoltageModel
) -> Iterator[tuple[Relaxed, Ints]]:
    """SCA as Tieline runs it. Yields each solution with the forest that it rounds to.

    Between steps each λ grows in inverse proportion to its switch's current, the voltage paths move to the
    new forest, and loads and limits are expanded about that forest's AC voltages.
    """
    lambda_pu = first_lambda_pu = FIRST_LAMBDA_PU * weights * reduced.operable
    while True:
        solution = relax(point, lambda_pu, voltage_model, rough=True)
        parent_arc = reduced.grow(solution.edge_current)
        yield solution, parent_arc
        typical = solution.edge_current.mean() + 1e-12
        lambda_pu = first_lambda_pu / (solution.edge_current / typical + _SMALL_CURRENT)
        point = point.at_ac_flow(parent_arc, dispatched(point.circuit, point.units, solution.output))
