"""The method from end to end: SCA with reweighting, rounding, branch exchange, dispatch and the AC check."""

from itertools import islice
from math import ceil

import numpy as np

from tieline.dsr.exchange.search import Switching, best_states, parent_arcs_of
from tieline.dsr.problem import Problem
from tieline.dsr.reduced.circuit import dispatched
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.dsr.socp.dispatch import dispatch_rounds
from tieline.dsr.socp.sca import reweighted_iterates
from tieline.dsr.stopwatch import Stopwatch
from tieline.errors import ConvergenceError, SolverError
from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow, solve_flow
from tieline.grid.nodes import BASE_KVA

_SCA_ROUNDS = 2
# The edge phases that all rounds together may hold. On large networks branch exchange gains more in the time.
_SCA_PHASES = 900
_CHECKED_AT_ONCE = 3
_MAX_CALIBRATIONS = 3
_FORESEEN = 1e-5


class Reconfiguration:
    """Finds the best states of a problem. Every state that it gives has been solved exactly."""

    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        self.problem, self.stopwatch = problem, stopwatch
        self.limits = problem.limits
        """The limits aimed at. They are eased where the search finds that no state meets them."""
        self.sca_iterations = 0
        self.warnings: list[str] = []
        self._checked: dict[bytes, Flow | None] = {}
        self._powers = problem.present.powers
        self._before = problem.present if problem.present.is_exact else None
        with stopwatch.stage("reduce"):
            self.present_edges = problem.reduced.closed_edges(problem.present.closed)
            self._point = problem.linearisation(problem.present)
        self._circuit = self._point.circuit

    def radial(self) -> list[Flow]:
        """The radial states that were checked, best first."""
        problem = self.problem
        starts = [*self.rounded_forests(), self.present_edges]
        if len(self._point.units.leg) or problem.present.is_exact:
            self.check(self.present_edges)
        found = self._exchange(starts)
        if found and self.limits.excess(found[0]).any():
            # What cannot be cured must not drive switching: settle for what can, at the least cost.
            broken = problem.limits.excess(problem.present) > 0
            cures = not problem.present.is_exact or (broken & (problem.limits.excess(found[0]) == 0)).any()
            self.limits = problem.limits.eased_to(found[0] if cures else problem.present).within(
                problem.bounds
            )
            self._powers = found[0].powers
            self._circuit = problem.circuit(found[0], self.limits)
            return self._exchange([problem.reduced.closed_edges(found[0].closed), *starts])
        return found

    def rounded_forests(self) -> list[Bools]:
        """Run SCA. The best iterate is often not the last, so the forests of them all are kept."""
        problem, reduced = self.problem, self.problem.reduced
        forests: list[Bools] = []
        if not reduced.edge_count:
            return forests
        rounds = ceil(min(_SCA_ROUNDS, _SCA_PHASES / reduced.has_phase.size) * problem.effort**0.5)
        iterates = reweighted_iterates(reduced, self._point, problem.switch_weights, problem.voltage_model)
        with self.stopwatch.stage("sca"):
            try:
                for solution, parent_arc in islice(iterates, rounds):
                    self.sca_iterations += 1
                    self._powers = problem.powers_with(self._point, solution.output)
                    self._circuit = dispatched(self._point.circuit, self._point.units, solution.output)
                    forest = reduced.edges_of(parent_arc)
                    if any(np.array_equal(forest, earlier) for earlier in forests):
                        break
                    forests.append(forest)
                    if self.stopwatch.out_of_time():
                        break
            except SolverError as error:
                self._warn(error)
        return forests

    def check(self, closed_edges: Bools) -> Flow | None:
        """The exact flow of a state at its best dispatch, or None if it has none."""
        key = closed_edges.tobytes()
        if key not in self._checked:
            self._checked[key] = self._solve(self.problem.state_of(closed_edges))
        return self._checked[key]

    def merit(self, flow: Flow) -> tuple[float, float, float]:
        """Lower is better: the excess over the bounds, then that over the limits, then the cost."""
        problem = self.problem
        operations = int((flow.closed != problem.present.closed).sum())
        # Of states that cost the same, the one with the fewest operations wins.
        cost_kw = problem.objective.value_kw(flow) + operations * (problem.operation_cost_kw + 1e-6)
        return problem.bounds.excess(flow).sum(), self.limits.excess(flow).sum(), cost_kw

    def ranked(self) -> list[Flow]:
        return sorted((flow for flow in self._checked.values() if flow), key=self.merit)

    def _radial_flows(self) -> list[Flow]:
        reduced = self.problem.reduced
        return [f for f in self.ranked() if reduced.closed_edges(f.closed).sum() < reduced.vertex_count]

    def _exchange(self, starts: list[Bools]) -> list[Flow]:
        """Search, check the best few, calibrate the circuit to the winner, and look once more from there."""
        problem, effort = self.problem, self.problem.effort
        switching = Switching(
            self.present_edges, problem.operation_cost_kw / BASE_KVA, problem.max_operations
        )
        calibrated_to = None
        for _ in range(_MAX_CALIBRATIONS):
            with self.stopwatch.stage("exchange"):
                effort *= not self.stopwatch.out_of_time()
                states = best_states(self._circuit, starts, switching, problem.seed, effort)
            for state in states[:_CHECKED_AT_ONCE]:
                self.check(state)
            found = self._radial_flows()
            if not found or found[0] is calibrated_to or self._foresaw(found) or self.stopwatch.out_of_time():
                break
            best = found[0]
            with self.stopwatch.stage("reduce"):
                self._circuit, self._powers = problem.circuit(best, self.limits), best.powers
            calibrated_to, starts, effort = best, [problem.reduced.closed_edges(best.closed)], 0
        return found

    def _foresaw(self, flows: list[Flow]) -> bool:
        """Whether the circuit gave the exact differences in cost, so that it needs no new calibration."""
        reduced, sweep = self.problem.reduced, new_sweep(self._circuit)
        exact_kw = np.array([self.problem.objective.value_kw(flow) for flow in flows])
        feeds = (parent_arcs_of(self._circuit, reduced.closed_edges(flow.closed)) for flow in flows)
        foreseen_kw = [solve_tree(self._circuit, parent_arc, sweep)[0] * BASE_KVA for parent_arc in feeds]
        return len(flows) > 1 and bool(np.ptp(exact_kw - foreseen_kw) < _FORESEEN * np.abs(exact_kw).min())

    def _solve(self, closed: Bools) -> Flow | None:
        present = self.problem.present
        with self.stopwatch.stage("check"):
            try:
                unchanged = present.is_exact and np.array_equal(closed, present.closed)
                flows = [
                    present
                    if unchanged
                    else solve_flow(present.grid, closed, self._powers, after=self._before)
                ]
            except ConvergenceError:
                return None
        if not np.array_equal(flows[0].live, present.live):
            return None
        with self.stopwatch.stage("dispatch"):
            try:
                for flow in dispatch_rounds(self.problem, flows[0], self.limits):
                    self.sca_iterations += 1
                    flows.append(flow)
                    if self.stopwatch.out_of_time():
                        break
            except SolverError as error:
                self._warn(error)
        return min(flows, key=self.merit)

    def _warn(self, error: SolverError) -> None:
        warning = f"The search went on without the cone program: {error}."
        if warning not in self.warnings:
            self.warnings.append(warning)
