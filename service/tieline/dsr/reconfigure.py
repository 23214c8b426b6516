"""The method from end to end, for loss and for outages: SCA, branch exchange, dispatch and the AC check."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from math import ceil
from typing import NamedTuple

import numpy as np

from tieline.dsr.exchange.search import Search
from tieline.dsr.exchange.walk import served_by
from tieline.dsr.graph import ROOT
from tieline.dsr.problem import Merit, Problem
from tieline.dsr.reduced.circuit import Circuit, dispatched, parent_arcs_of
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.dsr.socp.dispatch import dispatch_rounds, safe_availability
from tieline.dsr.socp.sca import reweighted_iterates
from tieline.dsr.stopwatch import Stopwatch
from tieline.errors import ConvergenceError, SolverError
from tieline.grid.arrays import Bools
from tieline.grid.backfeed import is_fed_backwards, turned_round
from tieline.grid.flow import Flow, SwitchState
from tieline.grid.limits import Limits
from tieline.grid.topology import components

# A second round pays only near a lower voltage limit, whose tangent then moves. A third seldom does.
_SCA_ROUNDS = 2
# The edge phases that all rounds together may hold. On large networks branch exchange gains more in the time.
_SCA_SIZE = 900
# The best state and its nearest rivals, which the circuit may have in the wrong order.
_CHECKED_AT_ONCE = 3
_MAX_CALIBRATIONS = 10
_MAX_PROPOSALS = 6
# Taps move in steps, and capacitors switch, so no circuit is exact where they act. After this many proposals
# in a row that break a bound, each further one must keep this much more room: one tap's worth in three.
_REFUSALS_WITHOUT_ROOM = 3
_ROOM_PU = 0.002
# A circuit that gave a proposal's voltages this closely has nothing to learn from it.
_FORESEEN_PU = 2e-5
# The share of the effort for a search after a new calibration, which starts from the best states so far.
_LATER_EFFORT = 0.1


class Candidate(NamedTuple):
    """A state, solved exactly at its best dispatch."""

    merit: Merit
    flow: Flow
    edges: Bools
    bounds: Limits


class Reconfiguration:
    def __init__(self, problem: Problem, stopwatch: Stopwatch) -> None:
        self.problem, self.stopwatch = problem, stopwatch
        self.sca_iterations = 0
        self.solver_errors: list[str] = []
        self.without_limits: Bools | None = None
        """The edges that would be best if no limit applied."""
        self._checked: dict[bytes, Candidate | None] = {}
        self._refused: list[Bools] = []
        self._powers = problem.present.powers
        self._available_kw = self._powers.available_kw
        with stopwatch.stage("reduce"):
            self.present_edges = problem.switching.present
        self._barred = np.zeros(2 * len(self.present_edges), dtype=bool)
        with self._solving("dispatch"):
            self._available_kw = safe_availability(problem)
        with stopwatch.stage("reduce"):
            self.circuit = problem.circuit(problem.present, problem.bounds, None, self._available_kw)

    def proposals(self) -> Iterator[Candidate]:
        """Radial states within the bounds, the best first. Asking for another cuts the last one off."""
        starts, effort = self.rounded_forests(), self.problem.effort
        self.check(self.present_edges)
        if not self.problem.reduced.operable.any():
            yield from filter(None, [self._best()])
            return
        for _ in range(_MAX_PROPOSALS):
            best = self._settle(starts, effort, None)
            if best and best.merit.breaks_firm_aims:
                best = self._settle([best.edges, *starts], effort, self._firm_aims())
            if best and self._bar_all_transfers(best):
                self._calibrate(best, None)
                best = self._settle([], self.problem.effort, None)
            if best is None:
                return
            yield best
            self._refused.append(best.edges)
            is_changed = self._is_barred(best)
            starts, effort = [best.edges], self.problem.effort * (1 if is_changed else _LATER_EFFORT)

    def rounded_forests(self) -> list[Bools]:
        """Run SCA. The best iterate is often not the last, so the forests of them all are kept."""
        problem, reduced = self.problem, self.problem.reduced
        forests: list[Bools] = []
        if not reduced.edge_count:
            return forests
        rounds = 1 if problem.worth_kw is not None else min(_SCA_ROUNDS, _SCA_SIZE / reduced.has_phase.size)
        iterates = reweighted_iterates(problem, self.circuit)
        with self._solving("sca"):
            for solution, forest in islice(iterates, ceil(rounds * problem.effort**0.5)):
                self.sca_iterations += 1
                self._powers = problem.powers_with(self.circuit.units, solution.output)
                self.circuit = dispatched(self.circuit, solution.output)
                if any(np.array_equal(forest, earlier) for earlier in forests):
                    break
                forests.append(forest)
                if not solution.is_near_vmin or self.stopwatch.out_of_time():
                    break
        return forests

    def check(self, edges: Bools, like: Candidate | None = None) -> Candidate | None:
        """None if the state has no solution, or takes supply from anything.

        Controls and generators settle sooner from a state that it is `like` than from the present one.
        """
        closed = self.problem.reduced.closed_branches(edges)
        if (key := closed.tobytes()) not in self._checked:
            self._checked[key] = self._solve(
                closed, edges, like.flow if like and not like.merit.breach else None
            )
        return self._checked[key]

    def ranked(self) -> list[Candidate]:
        """All that have been checked and not cut off."""
        refused = {self.problem.reduced.closed_branches(edges).tobytes() for edges in self._refused}
        found = (each for key, each in self._checked.items() if each and key not in refused)
        return sorted((each for each in found if not self._is_barred(each)), key=lambda each: each.merit)

    def bar_transfers(self, unreachable: Candidate, ties: Bools) -> None:
        """No later proposal closes these branches, or moves live load to a dark section as this one does."""
        reduced, arcs = self.problem.reduced, np.arange(len(self._barred))
        starts_dark, ends_dark = (reduced.is_dark[reduced.graph.start[each]] for each in (arcs, arcs ^ 1))
        self._barred |= np.isin(arcs >> 1, reduced.edge_of_branch[ties])
        self._barred |= starts_dark & ~ends_dark & np.repeat(unreachable.edges & ~self.present_edges, 2)
        self._bar_turning(unreachable.flow)

    def is_radial(self, candidate: Candidate) -> bool:
        """But for the loops that no operable switch can open."""
        reduced, edges = self.problem.reduced, candidate.edges
        part = components(reduced.vertex_count, reduced.tail[edges], reduced.head[edges])
        return bool((part[reduced.tail[edges]] == part[ROOT]).sum() < (part == part[ROOT]).sum())

    def staying(self) -> Candidate | None:
        """The present state at its best dispatch, if that may stay."""
        present = self.check(self.present_edges)
        return present if present and not present.merit.breach and self.is_radial(present) else None

    def _settle(self, starts: list[Bools], effort: float, firm: Limits | None) -> Candidate | None:
        """Search, check the best exactly, and calibrate the circuit there, until that changes nothing."""
        problem, calibrated, refusals = self.problem, set(), 0
        if firm:
            self._calibrate(self._best() or self.ranked()[0], firm)
        for _ in range(_MAX_CALIBRATIONS):
            with self.stopwatch.stage("exchange"):
                unsafe = [each.edges for each in self._checked.values() if each and each.merit.breach]
                usable = self.circuit._replace(may_feed=self.circuit.may_feed & ~self._barred)
                search = Search(usable, problem.switching, self._refused + unsafe, problem.seed, effort)
                states = search.best_states(starts, self.stopwatch.out_of_time)
            self.without_limits = (
                search.without_limits if self.without_limits is None else self.without_limits
            )
            if not states:
                break
            proposal = self.check(states[0])
            # One that is clearly behind is worth a flow, but not the rounds of a dispatch.
            is_costly = proposal and not proposal.merit.breach and len(self.circuit.units.leg)
            rivals = search.rival_count() if is_costly else len(states)
            for state in states[1 : min(rivals, _CHECKED_AT_ONCE)] if problem.worth_kw is None else ():
                self.check(state, proposal)
            if self.stopwatch.out_of_time():
                break
            if proposal is None:
                self._refused.append(states[0])
            elif id(proposal) in calibrated or (not proposal.merit.breach and self._foresaw(proposal)):
                break
            else:
                calibrated.add(id(proposal))
                refusals = refusals + 1 if proposal.merit.breach else 0
                if refusals == _REFUSALS_WITHOUT_ROOM:
                    self._bar_turning(proposal.flow)
                self._calibrate(proposal, firm, _ROOM_PU * max(refusals - _REFUSALS_WITHOUT_ROOM + 1, 0))
            starts, effort = states[:_CHECKED_AT_ONCE], problem.effort * _LATER_EFFORT
        return self._best()

    def _best(self) -> Candidate | None:
        return next((each for each in self.ranked() if not each.merit.breach and self.is_radial(each)), None)

    def _bar_all_transfers(self, best: Candidate) -> bool:
        """If proposals keep failing and nothing is picked up, leave live load alone. Returns if it did."""
        if self.problem.worth_kw is None or (best.flow.closed != self.problem.present.closed).any():
            return False
        reduced, arcs = self.problem.reduced, np.arange(len(self._barred))
        is_present = np.isin(arcs, parent_arcs_of(self.circuit, self.present_edges))
        transfers = ~reduced.is_dark[reduced.graph.start[arcs ^ 1]] & ~is_present & ~self._barred
        failures = sum(bool(each and each.merit.breach) for each in self._checked.values())
        if failures < _REFUSALS_WITHOUT_ROOM or not transfers.any():
            return False
        self._barred |= transfers
        return True

    def _bar_turning(self, refused: Flow) -> None:
        for regulator in turned_round(refused.grid, refused.closed):
            if not is_fed_backwards(refused.grid, self.problem.present.closed, regulator):
                self._barred |= self.problem.reduced.arcs_turning(regulator)

    def _is_barred(self, candidate: Candidate) -> bool:
        if not self._barred.any():
            return False
        parent_arc = parent_arcs_of(self.circuit, candidate.edges)
        return bool(self._barred[parent_arc[served_by(self.circuit, parent_arc) & ~self.circuit.stiff]].any())

    def _firm_aims(self) -> Limits:
        assert self.problem.is_firm is not None
        return self.problem.aims.only(self.problem.is_firm)

    def _calibrate(self, at: Candidate, firm: Limits | None, room_pu: float = 0.0) -> None:
        with self.stopwatch.stage("reduce"):
            bounds = at.bounds.within(firm) if firm else at.bounds
            if room_pu:
                inside = Limits(
                    bounds.vmin_pu + room_pu, bounds.vmax_pu - room_pu, bounds.loading * (1 - room_pu)
                )
                bounds = bounds.within(inside.eased_to(self.problem.present))
            self.circuit = self.problem.circuit(at.flow, bounds, self.circuit, self._available_kw)
            self._powers = at.flow.powers

    def _foresaw(self, proposal: Candidate) -> bool:
        return (
            not self.problem.margins
            and voltage_error_pu(self.problem, self.circuit, proposal.flow) < _FORESEEN_PU
        )

    def _solve(self, closed: Bools, edges: Bools, like: Flow | None) -> Candidate | None:
        problem, present = self.problem, self.problem.present
        with self.stopwatch.stage("check"):
            try:
                if present.is_exact and np.array_equal(closed, present.closed):
                    flows = [present]
                else:
                    start = like or (present if present.is_exact else None)
                    flows = [
                        SwitchState(present.grid, closed, start).solve(like.powers if like else self._powers)
                    ]
            except ConvergenceError:
                return None
            if (present.live & ~flows[0].live).any():
                return None
            bounds = problem.bounds_for(flows[0])
        with self._solving("dispatch"):
            for flow in dispatch_rounds(problem, flows[0], bounds, self._available_kw):
                self.sca_iterations += 1
                flows.append(flow)
                if self.stopwatch.out_of_time():
                    break
        # A limit that the generators can hold is held, whatever its price.
        merits = [(problem.merit(flow, bounds), problem.aims.excess(flow).any()) for flow in flows]
        best = min(range(len(flows)), key=lambda k: (merits[k][0].breach, merits[k][1], merits[k][0]))
        return Candidate(merits[best][0], flows[best], edges, bounds)

    @contextmanager
    def _solving(self, stage: str) -> Iterator[None]:
        """The search goes on without the cone program where that fails."""
        with self.stopwatch.stage(stage):
            try:
                yield
            except SolverError as error:
                self.solver_errors.append(str(error))


def voltage_error_pu(problem: Problem, circuit: Circuit, flow: Flow) -> float:
    """How far the circuit's voltages lie from those of a state's exact flow."""
    sweep = new_sweep(circuit)
    solve_tree(circuit, parent_arcs_of(circuit, problem.reduced.closed_edges(flow.closed)), sweep)
    foreseen = np.abs(sweep.voltage_pu).ravel()
    nodes = problem.phase_map.own_nodes[flow.live[problem.phase_map.own_nodes]]
    gaps = foreseen[problem.phase_map.bus_phase_of_node[nodes]] - np.abs(flow.voltage_pu[nodes])
    return float(np.abs(gaps).max(initial=0))
