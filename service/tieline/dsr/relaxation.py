"""The group-sparse cone program: (P2), (P2′), and one convex step (P2″⁽ʲ⁾) of (P2″).

    minimise    ½ Σ ξᵀ Z̄ ξ  +  Σ λ ‖ξ‖  +  the cost of the units' power
    subject to  the current law, the units' ranges, ampacity, and the chosen voltage constraints

Ampacity and voltage limits have a slack with an exact penalty, so that no feasible start is needed.
"""

from dataclasses import dataclass
from itertools import count
from typing import Literal

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from tieline.dsr.cone import solve_cone_program
from tieline.dsr.linearisation import Linearisation
from tieline.dsr.wiring import LANE_PHASORS
from tieline.grid.arrays import Complexes, Floats, Ints
from tieline.grid.nodes import BASE_KVA

VoltageModel = Literal["sca", "box", "none"]

# Per unit of excess, in multiples of the power that the network carries.
_SLACK_PRICE = 30.0
# Cones that are far from binding are left out, and brought in if the solution breaks them.
_NEAR_VOLTAGE_PU = 0.01
_NEAR_AMPACITY = 0.8
_SOLVER_ROUNDING = 1e-7
_TOLERANCE, _ROUGH_TOLERANCE = 1e-8, 1e-4


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A solution, in per unit. Arrays are by edge or vertex, and by lane."""

    current: Complexes
    output: Complexes
    """By unit."""
    voltage: Complexes | None
    """The latent voltages, where the program has them."""
    objective: float
    potential: Complexes
    """The current law's multipliers μ."""
    added_resistance: Floats
    """Ampacity's multipliers, as the resistance 2ρ that they add."""

    @property
    def edge_current(self) -> Floats:
        return np.linalg.norm(self.current, axis=1)


def relax(
    point: Linearisation, lambda_pu: Floats, voltage_model: VoltageModel, rough: bool = False
) -> Relaxed:
    """Solve the program, with a λ for each edge. Raises `SolverError` if the solver fails.

    A `rough` solution is good enough to steer by: less exact, and solved again only once for more cones.
    """
    limits, soft = point.circuit.limits, ~point.circuit.stiff[:, None] & (voltage_model == "sca")
    near_ampacity = np.zeros_like(point.conducts)
    near_vmax = soft & (np.abs(point.expansion_voltage_pu) > limits.vmax_pu - _NEAR_VOLTAGE_PU)
    for solves in count(1):
        program = _Program(point)
        program.add_line_cost()
        program.add_group_sparsity(lambda_pu)
        program.add_current_law()
        program.add_ampacity(np.flatnonzero(near_ampacity))
        if voltage_model == "box":
            program.add_voltage_box()
        elif voltage_model == "sca":
            program.add_voltage_magnitudes(np.flatnonzero(near_vmax))
        solution = program.solve(rough)

        loading = np.abs(solution.current) / limits.current_pu[::2]
        headroom = limits.vmax_pu - (0 if solution.voltage is None else np.abs(solution.voltage))
        too_high = (headroom[soft & ~near_vmax] < -_SOLVER_ROUNDING).any()
        if (rough and solves == 2) or not (
            too_high or (loading[~near_ampacity] > 1 + _SOLVER_ROUNDING).any()
        ):
            break
        near_ampacity |= loading > _NEAR_AMPACITY
        near_vmax |= soft & (headroom < _NEAR_VOLTAGE_PU)
    return solution


class _Program:
    def __init__(self, point: Linearisation) -> None:
        self._point, self._circuit = point, point.circuit
        self._current = cp.Variable(2 * point.conducts.size)
        self._output: cp.Variable | None = None
        self._voltage: cp.Variable | None = None
        self._ampacity: tuple[Ints, cp.Constraint] | None = None
        self._costs: list[cp.Expression] = []
        self._constraints: list[cp.Constraint] = []
        carried_pu = np.abs(self._circuit.demand.power_pu).sum() + np.abs(point.units.most_pu).sum()
        self._slack_price = _SLACK_PRICE * carried_pu + 1e-3

    def add_line_cost(self) -> None:
        """½ Σ ξᵀ Z̄ ξ."""
        self._costs.append(
            cp.quad_form(self._current, self._point.cost_matrix() * (BASE_KVA / 2), assume_PSD=True)
        )

    def add_group_sparsity(self, lambda_pu: Floats) -> None:
        """Σ λ t, with ‖ξ‖ ≤ t for each switch."""
        edges = np.flatnonzero(lambda_pu)
        if len(edges):
            size = cp.Variable(len(edges))
            self._constraints.append(
                cp.SOC(size, _groups(self._current, edges, 2 * self._point.conducts.shape[1]))
            )
            self._costs.append((BASE_KVA * lambda_pu[edges]) @ size)

    def add_current_law(self) -> None:
        """g(σ_G) + Σ Ā ξ_in = Σ Ā ξ_out at each node, with σ_G in its box."""
        point, units = self._point, self._point.units
        self._balanced = point.balanced_slots()
        supply = point.inflow(self._balanced) @ self._current
        if len(units.leg):
            self._output = cp.Variable(2 * len(units.leg))
            power = cp.multiply(np.tile([1, -1], len(units.leg)), self._output)
            supply = supply + point.unit_current(self._balanced) @ power
            self._constraints += [
                self._output >= units.least_pu.view(float),
                self._output <= units.most_pu.view(float),
            ]
            self._costs.append((units.weight * BASE_KVA / 2 + 0j).view(float) @ self._output)
        self._current_law = supply == point.demand_current(self._balanced)
        self._constraints.append(self._current_law)

    def add_ampacity(self, slots: Ints) -> None:
        """|I| ≤ its rating, on each of these phases."""
        if len(slots):
            most = self._circuit.limits.current_pu[::2].flat[slots]
            cone = cp.SOC(most + self._slack(len(slots)), _groups(self._current, slots, 2))
            self._ampacity = slots, cone
            self._constraints.append(cone)

    def add_voltage_box(self) -> None:
        """ν̌ ≤ ν ≤ ν̂ on real and imaginary parts: the largest square within the limits, as in the paper."""
        slots, limits = self._limited_slots(), self._circuit.limits
        low, high = limits.vmin_pu.flat[slots], limits.vmax_pu.flat[slots]
        centre = ((high + low) / 2 * LANE_PHASORS[slots % self._point.conducts.shape[1]]).view(float)
        reach = np.repeat((high - low) / 2 / np.sqrt(2), 2) + self._slack(2 * len(slots))
        offset = _groups(self._latent_voltage(), slots, 2).flatten(order="F") - centre
        self._constraints += [offset <= reach, -offset <= reach]

    def add_voltage_magnitudes(self, near_vmax: Ints) -> None:
        """2 ν₀ᵀν − ‖ν₀‖² ≥ V_min², the tangent that lies below ‖ν‖², and ‖ν‖ ≤ V_max."""
        voltage, slots, limits = self._latent_voltage(), self._limited_slots(), self._circuit.limits
        about = self._point.expansion_voltage_pu.flat[slots]
        columns = (2 * slots[:, None] + [0, 1]).ravel()
        tangent = sp.csr_array(
            (2 * about.view(float), columns, 2 * np.arange(len(slots) + 1)), (len(slots), voltage.size)
        )
        least = np.abs(about) ** 2 + np.maximum(limits.vmin_pu.flat[slots], 0) ** 2
        if len(slots):
            self._constraints.append(tangent @ voltage + self._slack(len(slots)) >= least)
        if len(near_vmax):
            most = limits.vmax_pu.flat[near_vmax] + self._slack(len(near_vmax))
            self._constraints.append(cp.SOC(most, _groups(voltage, near_vmax, 2)))

    def solve(self, rough: bool) -> Relaxed:
        problem = cp.Problem(cp.Minimize(sum(self._costs[1:], self._costs[0])), self._constraints)
        solve_cone_program(problem, _ROUGH_TOLERANCE if rough else _TOLERANCE, refine=not rough)

        shape, by_vertex = self._point.conducts.shape, self._circuit.demand.voltage_pu.shape
        potential, added_resistance = np.zeros(by_vertex, dtype=complex), np.zeros(shape)
        potential.flat[self._balanced] = _complex(self._current_law.dual_value) / BASE_KVA
        if self._ampacity:
            slots, cone = self._ampacity
            added_resistance.flat[slots] = cone.dual_value[0] / cone.args[0].value / BASE_KVA
        return Relaxed(
            _complex(self._current.value).reshape(shape),
            self._point.units.output_pu if self._output is None else _complex(self._output.value),
            None if self._voltage is None else _complex(self._voltage.value).reshape(by_vertex),
            problem.value / BASE_KVA,
            potential,
            added_resistance,
        )

    def _latent_voltage(self) -> cp.Variable:
        """ν = ν₁ − Σ Ψ ξ along the forest's path to each node."""
        on_voltage, on_current, at_root = self._point.path_drops()
        self._voltage = cp.Variable(len(at_root))
        self._constraints.append(on_voltage @ self._voltage + on_current @ self._current == at_root)
        return self._voltage

    def _limited_slots(self) -> Ints:
        return np.flatnonzero((self._circuit.limits.vmin_pu > 0) & ~self._circuit.stiff[:, None])

    def _slack(self, size: int) -> cp.Variable:
        slack = cp.Variable(size)
        self._constraints.append(slack >= 0)
        self._costs.append(np.full(size, self._slack_price * BASE_KVA) @ slack)
        return slack


def _groups(vector: cp.Variable, chosen: Ints, size: int) -> cp.Expression:
    """Some of the runs of `size` entries in a vector, as columns."""
    return vector[chosen * size + np.arange(size)[:, None]]


def _complex(pairs: Floats) -> Complexes:
    return np.ascontiguousarray(pairs, dtype=float).view(complex)
