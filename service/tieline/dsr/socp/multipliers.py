"""The optimal currents in closed form, from the multipliers alone: Propositions 1 and 2."""

import numpy as np
from scipy.optimize import brentq

from tieline.dsr.socp.linearisation import Linearisation
from tieline.dsr.socp.program import Relaxed
from tieline.grid.arrays import Complexes, Floats


def closed_form_currents(point: Linearisation, solution: Relaxed, lambda_pu: Floats) -> Complexes:
    """By edge and phase. Multipliers do not fix the current of an ideal switch: it keeps the solver's."""
    start, potential = point.circuit.graph.start, solution.potential
    difference = point.ratio * potential[start[::2]] - potential[start[1::2]]
    currents = solution.current * point.conducts
    for edge, phases in enumerate(point.conducts):
        resistance = point.circuit.lines.weight[2 * edge] + np.diag(solution.added_resistance[edge])
        resistance = resistance[np.ix_(phases, phases)]
        if np.linalg.eigvalsh(resistance).min() > 1e-8:
            currents[edge, phases] = line_current(resistance, difference[edge, phases], lambda_pu[edge])
    return currents


def line_current(resistance: Floats, difference: Complexes, lambda_pu: float) -> Complexes:
    """argmin ½ ξᵀ Z̃ ξ + λ ‖ξ‖ − μᵀ ξ, for Z̃ = `resistance` and μ = `difference`."""
    pull = float(np.linalg.norm(difference))
    if lambda_pu == 0:
        return np.linalg.solve(resistance, difference)
    if pull <= lambda_pu:
        return np.zeros_like(difference)
    if len(difference) == 1:
        return (pull - lambda_pu) / (resistance[0, 0] * pull) * difference

    def shrunk(eta: float) -> Complexes:
        return np.linalg.solve(eta * resistance + lambda_pu**2 / 2 * np.eye(len(difference)), difference)

    # The paper's scalar problem is stationary where ‖(η Z̃ + λ²/2)⁻¹ μ‖ = 2 / λ.
    max_eta = pull * lambda_pu / np.linalg.eigvalsh(resistance).min()
    eta = brentq(lambda eta: np.linalg.norm(shrunk(eta)) - 2 / lambda_pu, 0, max_eta, xtol=1e-14 * max_eta)
    return eta * shrunk(eta)
