"""The method from end to end, for loss and for outages: SCA, branch exchange, dispatch and the AC check."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from math import ceil
from typing import NamedTuple

import numpy as np

from tieline.dsr.cuts import Cuts
from tieline.dsr.exchange.for_load import LoadSearch
from tieline.dsr.exchange.for_loss import LossSearch
from tieline.dsr.graph import ROOT
from tieline.dsr.problem import Merit, Problem
from tieline.dsr.reduced.circuit import Circuit, dispatched, parent_arcs_of
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.dsr.socp.dispatch import dispatch_rounds, safe_availability
from tieline.dsr.socp.sca import reweighted_iterates
from tieline.dsr.stopwatch import Stopwatch
from tieline.errors import ConvergenceError, SolverError
from tieline.grid.arrays import Bools
from tieline.grid.flow.exact import Flow, SwitchState
from tieline.grid.flow.limits import Limits
from tieline.grid.model.topology import components

# A second round pays only near a lower voltage limit, whose tangent then moves. A third seldom does.
_SCA_ROUNDS = 2
# The edge phases that all rounds together may hold. On large networks branch exchange gains more in the time.
_SCA_SIZE = 900
# The best state and its nearest rivals, which the circuit may have in the wrong order.
_CHECKED_AT_ONCE = 3
# For one proposal, for all of a run, and for each proposal once those are spent.
_MAX_CALIBRATIONS, _CALIBRATIONS_IN_ALL, _MIN_CALIBRATIONS = 12, 24, 2
_MAX_PROPOSALS = 6
# Taps move in steps, and capacitors switch, so no circuit is exact where they act. After this many proposals
# in a row that break a bound, the search must keep room: up to a tap or so. Chosen on the 9500-node feeder.
_REFUSALS_WITHOUT_ROOM = 3
_MIN_ROOM_PU, _MAX_ROOM_PU = 0.001, 0.008
# After this many in all, room has not helped, and live load is left where it is: a restoration starts afresh.
_REFUSALS_WITH_TRANSFERS = 7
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
        self._calibration_count = 0
        self._powers = problem.present.powers
        self._available_kw = self._powers.available_kw
        with stopwatch.stage("reduce"):
            self.present_edges = problem.switching.present
            self._cuts = Cuts(problem)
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
        for count in range(1, _MAX_PROPOSALS + 1):
            # Pickups alone can nearly always be put in order, so the last chance goes to them.
            if count == _MAX_PROPOSALS and self.problem.is_restoration:
                self._cuts.barred |= self._cuts.transfers()
                effort = self.problem.effort
            best = self._settle(starts, effort, None)
            if best and best.merit.breaks_firm_aims:
                best = self._settle([best.edges, *starts], effort, self._firm_aims())
            if best is None:
                return
            yield best
            self._cuts.refused.append(best.edges)
            is_changed = self._cuts.is_barred(self.circuit, best.edges)
            starts, effort = [best.edges], self.problem.effort * (1 if is_changed else _LATER_EFFORT)

    def rounded_forests(self) -> list[Bools]:
        """Run SCA. The best iterate is often not the last, so the forests of them all are kept."""
        problem, reduced = self.problem, self.problem.reduced
        forests: list[Bools] = []
        if not reduced.edge_count:
            return forests
        rounds = 1 if problem.is_restoration else min(_SCA_ROUNDS, _SCA_SIZE / reduced.has_phase.size)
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
        refused = {self.problem.reduced.closed_branches(edges).tobytes() for edges in self._cuts.refused}
        found = (each for key, each in self._checked.items() if each and key not in refused)
        usable = (each for each in found if not self._cuts.is_barred(self.circuit, each.edges))
        return sorted(usable, key=lambda each: each.merit)

    def bar_transfers(self, unreachable: Candidate, unsafe_ties: Bools) -> None:
        self._cuts.bar_unreachable(unreachable.edges, unreachable.flow, unsafe_ties)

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
        problem, cuts, calibrated = self.problem, self._cuts, set()
        shunned, refusals, refusals_in_all, room_pu = np.zeros_like(cuts.barred), 0, 0, 0.0
        left = min(max(_CALIBRATIONS_IN_ALL - self._calibration_count, _MIN_CALIBRATIONS), _MAX_CALIBRATIONS)
        if firm:
            self._calibrate(self._best() or self.ranked()[0], firm)
        while left and (states := self._search(starts, effort, cuts.barred | shunned, not room_pu)):
            if self.stopwatch.out_of_time():
                break
            starts, effort, left = states[:_CHECKED_AT_ONCE], problem.effort * _LATER_EFFORT, left - 1
            if (proposal := self.check(states[0])) is None:
                cuts.refused.append(states[0])
                continue
            is_safe = not proposal.merit.breach
            if not room_pu and (id(proposal) in calibrated or (is_safe and self._foresaw(proposal))):
                break
            calibrated.add(id(proposal))
            refusals, refusals_in_all = 0 if is_safe else refusals + 1, refusals_in_all + (not is_safe)
            room_pu = _next_room_pu(room_pu, refusals)
            if refusals == _REFUSALS_WITHOUT_ROOM:
                cuts.bar_turning(proposal.flow)
            if refusals_in_all == _REFUSALS_WITH_TRANSFERS and not shunned.any():
                if not problem.is_restoration:
                    break
                shunned, left, room_pu = cuts.transfers(), _MAX_CALIBRATIONS, _MIN_ROOM_PU
                starts, effort, proposal = [], problem.effort, self.staying() or proposal
            self._calibrate(proposal, firm, room_pu)
        return self._best()

    def _search(self, starts: list[Bools], effort: float, barred: Bools, is_trusted: bool) -> list[Bools]:
        """The circuit's best states, the best first.

        That one is checked. For loss its rivals are too, while the circuit `is_trusted` to come close.
        """
        problem, course = self.problem, LoadSearch if self.problem.is_restoration else LossSearch
        with self.stopwatch.stage("exchange"):
            unsafe = [each.edges for each in self._checked.values() if each and each.merit.breach]
            usable = self.circuit._replace(may_feed=self.circuit.may_feed & ~barred)
            search = course(
                usable, problem.switching, self._cuts.refused + unsafe, problem.seed, effort, self.stopwatch
            )
            states = search.best_states(starts)
        proposal = self.check(states[0]) if states else None
        if isinstance(search, LossSearch):
            if self.without_limits is None:
                self.without_limits = search.without_limits
            # One that is clearly behind is worth a flow, but not the rounds of a dispatch.
            is_costly = proposal and not proposal.merit.breach and len(self.circuit.units.leg)
            rivals = search.rival_count() if is_costly else len(states)
            for state in states[1 : min(rivals, _CHECKED_AT_ONCE)] if is_trusted else ():
                self.check(state, proposal)
        return states

    def _best(self) -> Candidate | None:
        return next((each for each in self.ranked() if not each.merit.breach and self.is_radial(each)), None)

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
            self._calibration_count += 1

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


def _next_room_pu(room_pu: float, refusals: int) -> float:
    """A bisection: it doubles while proposals break a bound, and halves with each that holds."""
    if not refusals:
        return room_pu / 2 if room_pu > _MIN_ROOM_PU else 0.0
    if room_pu or refusals >= _REFUSALS_WITHOUT_ROOM:
        return min(max(2 * room_pu, _MIN_ROOM_PU), _MAX_ROOM_PU)
    return 0.0


def voltage_error_pu(problem: Problem, circuit: Circuit, flow: Flow) -> float:
    """How far the circuit's voltages lie from those of a state's exact flow."""
    sweep = new_sweep(circuit)
    solve_tree(circuit, parent_arcs_of(circuit, problem.reduced.closed_edges(flow.closed)), sweep)
    foreseen = np.abs(sweep.voltage_pu).ravel()
    nodes = problem.phase_map.own_nodes[flow.live[problem.phase_map.own_nodes]]
    gaps = foreseen[problem.phase_map.bus_phase_of_node[nodes]] - np.abs(flow.voltage_pu[nodes])
    return float(np.abs(gaps).max(initial=0))
