"""From the states that a search proposes to switching sequences that reach them."""

from collections.abc import Callable, Iterable

import numpy as np

from tieline.dsr.problem import Merit, Problem
from tieline.dsr.reconfigure import Candidate, Reconfiguration
from tieline.grid.arrays import Bools
from tieline.grid.flow.exact import Flow
from tieline.grid.flow.paralleling import angle_across_deg
from tieline.messages.notices import Code
from tieline.planning.present.protection import protection_of
from tieline.planning.stages.dispatch import dispatched_safely
from tieline.planning.stages.journal import Journal
from tieline.planning.stages.open_points import tidied
from tieline.planning.switching.practice import idle_closings
from tieline.planning.switching.sequence import Sequence, Sequencer, Sequencing

# Controls remember the way that they came, and may end somewhere worse than the proposal's.
_MIN_GAIN_KEPT = 0.9


def reach(
    search: Reconfiguration,
    proposals: Iterable[Candidate],
    sequencer: Sequencer,
    sequencing_to: Callable[[Flow], Sequencing],
    journal: Journal,
    taken: int = 0,
) -> list[Sequence]:
    """The best first, down to the first proposal that is reached. `taken` operations came before.

    A safe stop on the way to a better proposal counts too, as does a sequence that ends short of its gain.
    """
    # For planned work, even the state that the search starts from has still to be reached.
    problem, staying = search.problem, None if sequencer.situation.work.are_active else search.staying()
    found: list[tuple[Merit, Sequence]] = []
    for rank, proposal in enumerate(filter(None, (tidied(search, each) for each in proposals))):
        if found and min(merit for merit, _ in found) <= proposal.merit:
            break
        target = dispatched_safely(sequencer, problem.present.powers, proposal.flow)
        if target is None:
            continue
        with journal.stopwatch.stage("order"):
            complete, stops = sequencing_to(target)
        if complete and _keeps_its_gain(problem, complete, target, staying, taken):
            merit = _merit(problem, complete, taken)
            return [*_best_first(each for each in found if each[0] < merit), complete]
        stops = [stop for stop in stops if (stop.end.live >= problem.present.live).all()]
        for sequence in [complete] if complete else stops:
            merit = _merit(problem, sequence, taken)
            if _is_allowed(problem, sequence, taken) and (not staying or merit < staying.merit):
                found.append((merit, sequence))
        if not complete:
            search.bar_transfers(proposal, _unsafe_parallels(sequencer, problem.present, target))
        if rank == 0 and not complete:
            text = "A better state exists, but no safe order of switching to it was found."
            journal.note(Code.NO_SAFE_SEQUENCE, text)
        if journal.stopwatch.out_of_time():
            break
    return _best_first(found)


def _best_first(found: Iterable[tuple[Merit, Sequence]]) -> list[Sequence]:
    return [sequence for _, sequence in sorted(found, key=lambda pair: pair[0])]


def _unsafe_parallels(sequencer: Sequencer, present: Flow, target: Flow) -> Bools:
    """The target's ties between live sides that the angle, or the circulating current, keeps open."""
    situation, topology = sequencer.situation, present.grid.topology
    live = topology.buses_with(present.live)
    ties = target.closed & ~present.closed & live[topology.from_bus] & live[topology.to_bus]
    in_step = angle_across_deg(present.grid, present.voltage_pu) <= situation.settings.max_parallel_angle_deg
    for tie in np.flatnonzero(ties & in_step):
        flows = sequencer.flows.after_step(
            present.closed | (topology.gang == topology.gang[tie]), present.powers, present
        )
        ties[tie] = not flows or any(situation.bounds.excess(flow).any() for flow in flows)
        if flows and (protection := protection_of(situation)):
            ties[tie] |= any(protection.breaches(flows[-1], in_passing=True))
    return ties


def _merit(problem: Problem, sequence: Sequence, taken: int) -> Merit:
    """With the switches that a sequence moves there and back, which the search did not count."""
    merit, detours = problem.merit(sequence.end, problem.bounds), _detours(sequence, taken)
    return merit._replace(cost_kw=merit.cost_kw + detours * problem.operation_cost_kw)


def _detours(sequence: Sequence, taken: int) -> int:
    moved = np.bincount([operation.branch for operation in sequence.operations[taken:]], minlength=1)
    return int((moved & ~1).sum())


def _is_within_budget(problem: Problem, sequence: Sequence, taken: int) -> bool:
    return problem.max_operations is None or len(sequence.operations) - taken <= problem.max_operations


def _is_allowed(problem: Problem, sequence: Sequence, taken: int) -> bool:
    end = sequence.end
    if idle_closings(end.grid, problem.present.closed, end.closed).any():
        return False
    return _is_within_budget(problem, sequence, taken) and not problem.bounds_for(end).excess(end).any()


def _keeps_its_gain(
    problem: Problem, sequence: Sequence, target: Flow, staying: Candidate | None, taken: int
) -> bool:
    """Whether a complete sequence is as good as was proposed, with no detour to pay for."""
    if (
        not _is_within_budget(problem, sequence, taken)
        or _detours(sequence, taken) * problem.operation_cost_kw
    ):
        return False
    reached, proposed = (problem.merit(flow, problem.bounds) for flow in (sequence.end, target))
    if reached[:3] > proposed[:3] or staying is None:
        return reached[:3] <= proposed[:3]
    gain_kw = abs(staying.merit.cost_kw - proposed.cost_kw)
    return reached.cost_kw <= proposed.cost_kw + (1 - _MIN_GAIN_KEPT) * gain_kw + 1e-4
