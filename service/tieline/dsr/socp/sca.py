"""Successive convex approximation of (P2″), and the reweighting that drives it towards a radial state.

A fictitious line is one more group of the program, whose λ‖ξ‖ is the price of the current that is not served.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.dsr.graph import NO_ARC, edges_of, heaviest_forest
from tieline.dsr.problem import Problem
from tieline.dsr.reduced.circuit import Circuit, dispatched
from tieline.dsr.socp.linearisation import Linearisation
from tieline.dsr.socp.program import Relaxed, relax
from tieline.grid.arrays import Bools, Floats, Ints

# About 1.5 V on a 12 kV feeder. A large uniform λ buys short paths, not low loss.
_FIRST_LAMBDA_PU = 2e-4
# Far above the marginal loss, and below what the program charges for leaving a limit.
_UNSERVED_LAMBDA_PU = 0.5
# Keeps the weight of a switch without current finite, as a share of the mean current.
_SMALL_CURRENT = 0.02


def sca_iterates(point: Linearisation, lambda_pu: Floats, voltage_model: str) -> Iterator[Relaxed]:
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


def reweighted_iterates(problem: Problem, circuit: Circuit) -> Iterator[tuple[Relaxed, Bools]]:
    """SCA as Tieline runs it. Yields each solution with the closed edges that it rounds to.

    Between steps each λ grows in inverse proportion to its switch's current (Candès, Wakin and Boyd, 2008),
    the voltage paths move to the new forest, and loads and limits are expanded about its AC voltages.
    """
    reduced, switching = problem.reduced, problem.switching
    parent_arc = _forest(circuit, 1.0 * switching.present)
    block_worth = np.bincount(reduced.block, switching.worth)[reduced.block[reduced.head]]
    block_demand = np.bincount(reduced.block, np.abs(circuit.demand.power_pu).sum(axis=1))[
        reduced.block[reduced.head]
    ]
    may_shed = (
        reduced.is_fictitious & (block_worth > 0) & (block_demand > 0) & (parent_arc[reduced.head] != NO_ARC)
    )
    is_usable = circuit.may_feed.reshape(-1, 2).any(axis=1) & ~reduced.is_fictitious
    point = Linearisation.about(circuit, reduced.has_phase & (is_usable | may_shed)[:, None], parent_arc)

    unserved_pu = np.zeros(reduced.edge_count)
    if may_shed.any():
        priority = block_worth[may_shed] / block_demand[may_shed]
        unserved_pu[may_shed] = _UNSERVED_LAMBDA_PU * np.clip(priority / np.median(priority), 0.2, 5)
    lambda_pu = first_lambda_pu = _FIRST_LAMBDA_PU * problem.switch_weights * is_usable
    while True:
        solution = relax(point, lambda_pu + unserved_pu, problem.voltage_model, rough=True)
        parent_arc = _forest(circuit, solution.edge_current)
        is_shed = may_shed & (np.abs(solution.current).sum(axis=1) > block_demand / 2)
        is_dark = np.isin(reduced.block, reduced.block[reduced.head[is_shed]])
        cut = reduced.operable & (is_dark[reduced.tail] | is_dark[reduced.head])
        yield solution, edges_of(parent_arc, reduced.edge_count) & ~cut | ~reduced.operable
        typical = solution.edge_current.mean() + 1e-12
        lambda_pu = first_lambda_pu / (solution.edge_current / typical + _SMALL_CURRENT)
        point = point.at_ac_flow(parent_arc, dispatched(circuit, solution.output))


def _forest(circuit: Circuit, weight: Floats) -> Ints:
    """The radial state that feeds all that can be fed, and keeps the heaviest switches closed."""
    weight = np.where(circuit.operable, weight, np.abs(weight).max(initial=0) + 1)
    return heaviest_forest(circuit.graph, weight, circuit.may_feed & ~np.repeat(circuit.is_fictitious, 2))
