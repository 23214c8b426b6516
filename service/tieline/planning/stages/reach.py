"""From the states that a search proposes to switching sequences that reach them."""

from collections.abc import Callable, Iterable

import numpy as np

from tieline.dsr.problem import Merit
from tieline.dsr.reconfigure import Candidate, Reconfiguration
from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow, SwitchState
from tieline.grid.paralleling import angle_across_deg
from tieline.planning.inputs.protection import protection_of
from tieline.planning.inputs.situation import Situation
from tieline.planning.stages.dispatch import dispatched_safely
from tieline.planning.stages.journal import Journal
from tieline.planning.switching.sequence import Sequence, Sequencer, Sequencing
from tieline.planning.switching.switch_graph import SwitchGraph

# Controls remember the way that they came, and may end somewhere worse than the proposal's.
_MIN_GAIN_KEPT = 0.9
# From this voltage up, networks are built to run meshed, and their loops are left closed.
_MESHED_FROM_KV = 60.0


def movable(situation: Situation, closed: Bools) -> Bools:
    """The switches that a search may move. What hangs on a switch in an unknown state is left alone."""
    switches, topology = situation.switches, situation.grid.topology
    operable = (
        switches.operable
        & ~switches.is_fuse
        & ~situation.faults.must_stay_open
        & ~situation.work.must_stay_open
    )
    if (switches.unknown & closed).any():
        unsure = topology.buses_with(
            topology.supply(closed)[0] & ~topology.supply(closed & ~switches.unknown)[0]
        )
        operable &= ~unsure[topology.from_bus] & ~unsure[topology.to_bus]
    is_high = np.array([bus.base_kv >= _MESHED_FROM_KV for bus in situation.grid.network.buses])
    if (transmission := closed & operable & is_high[topology.from_bus] & is_high[topology.to_bus]).any():
        operable &= ~SwitchGraph(situation.grid).on_loops(transmission)
    ties = operable & ~closed
    if ties.any() and (np.angle(situation.grid.conductors.gain).any() or not situation.grid.network.balanced):
        # No parallel is possible across a transformer's phase shift.
        flow = situation.isolation.flow
        is_solved = flow is not None and np.array_equal(flow.closed, closed)
        no_load = (
            flow.no_load_voltage_pu if flow and is_solved else SwitchState(situation.grid, closed).no_load
        )
        operable &= ~ties | (
            angle_across_deg(situation.grid, no_load) <= situation.settings.max_parallel_angle_deg
        )
    if switches.is_disconnector.any():
        live = topology.buses_with(topology.supply(closed)[0])
        operable &= ~(switches.is_disconnector & live[topology.from_bus] & live[topology.to_bus])
    return operable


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
    problem, staying = search.problem, search.staying()
    found: list[tuple[Merit, Sequence]] = []
    for rank, proposal in enumerate(proposals):
        if found and min(merit for merit, _ in found) <= proposal.merit:
            break
        target = dispatched_safely(sequencer, problem.present.powers, proposal.flow)
        if target is None:
            continue
        with journal.stopwatch.stage("order"):
            complete, stops = sequencing_to(target)
        stops = [stop for stop in stops if (stop.end.live >= problem.present.live).all()]
        for sequence in [complete] if complete else stops:
            merit = _merit(search, sequence, taken)
            is_direct = complete and merit.cost_kw <= problem.merit(sequence.end, problem.bounds).cost_kw
            if not (
                problem.max_operations is None or len(sequence.operations) - taken <= problem.max_operations
            ):
                continue
            if is_direct and _keeps_its_gain(merit, problem.merit(target, problem.bounds), staying):
                return [
                    each for better, each in sorted(found, key=lambda pair: pair[0]) if better < merit
                ] + [sequence]
            if not problem.bounds_for(sequence.end).excess(sequence.end).any() and (
                not staying or merit < staying.merit
            ):
                found.append((merit, sequence))
        if not complete:
            search.bar_transfers(proposal, _unsafe_parallels(sequencer, problem.present, target))
        if rank == 0 and not complete:
            journal.note(
                "no_safe_sequence",
                "info",
                "A better state exists, but no safe order of switching to it was found.",
            )
        if journal.stopwatch.out_of_time():
            break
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


def _merit(search: Reconfiguration, sequence: Sequence, taken: int) -> Merit:
    """With the switches that a sequence moves there and back, which the search did not count."""
    problem = search.problem
    moved = np.bincount([operation.branch for operation in sequence.operations[taken:]], minlength=1)
    merit = problem.merit(sequence.end, problem.bounds)
    return merit._replace(cost_kw=merit.cost_kw + (moved & ~1).sum() * problem.operation_cost_kw)


def _keeps_its_gain(reached: Merit, proposed: Merit, staying: Candidate | None) -> bool:
    if reached[:3] > proposed[:3] or staying is None:
        return reached[:3] <= proposed[:3]
    gain_kw = abs(staying.merit.cost_kw - proposed.cost_kw)
    return reached.cost_kw <= proposed.cost_kw + (1 - _MIN_GAIN_KEPT) * gain_kw + 1e-4
