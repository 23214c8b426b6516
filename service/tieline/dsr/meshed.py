"""Meshed and weakly meshed results, by λ or by the number of open switches."""

import numpy as np

from tieline.dsr.reconfigure import Candidate, Reconfiguration
from tieline.dsr.socp.lambda_path import LambdaPath
from tieline.errors import InputError
from tieline.grid.arrays import Bools

# Each trial costs an exact flow, and more of either found nothing better on the public systems.
_SWAP_PASSES = 3
_TIES_TRIED = 6


def by_lambda(search: Reconfiguration, lambda_v: float) -> list[Candidate]:
    """The topology that the paper's program gives at one λ."""
    if not search.problem.reduced.edge_count:
        return [found] if (found := search.check(search.present_edges)) else []
    with search.stopwatch.stage("sca"):
        point = LambdaPath(search.problem).at(lambda_v)
    search.sca_iterations += point.sca_iterations
    return [found] if (found := search.check(point.closed_edges)) else []


def by_open_count(search: Reconfiguration, open_count: int) -> list[Candidate]:
    """States with this many open switches, best first.

    The λ path skips counts, and is not monotone. So ties of the best radial state are closed one by one,
    each time the best by AC flow, and then each open point is moved while that helps.
    """
    problem, radial = search.problem, next(search.proposals(), None)
    if not radial:
        return []
    is_switch = problem.present.grid.topology.is_switch

    def count_open(edges: Bools) -> int:
        return int((is_switch & ~problem.reduced.closed_branches(edges)).sum())

    def best_of(states: list[Bools]) -> Bools | None:
        solved = [(found.merit, k) for k, state in enumerate(states) if (found := search.check(state))]
        return states[min(solved)[1]] if solved else None

    state: Bools | None = radial.edges
    assert state is not None
    fewest, most = count_open(np.ones_like(state)), count_open(state)
    if not fewest <= open_count <= most:
        raise InputError(f"open_switches is {open_count}, but this network can have {fewest} to {most} open")
    while state is not None and count_open(state) > open_count:
        tried = 1 if search.stopwatch.out_of_time() else _TIES_TRIED
        state = best_of([_toggled(state, tie) for tie in _ties_by_voltage(search, state)[:tried]])
    for _ in range(_SWAP_PASSES):
        if state is None or search.stopwatch.out_of_time():
            break
        before = state
        for tie in np.flatnonzero(~before).tolist():
            state = best_of([state, *_shifts(search, state, tie)])
            assert state is not None
        if state is before:
            break
    return [each for each in search.ranked() if (is_switch & ~each.flow.closed).sum() == open_count]


def _ties_by_voltage(search: Reconfiguration, state: Bools) -> list[int]:
    """The open edges, those with the most voltage across them first."""
    reduced, found = search.problem.reduced, search.check(state)
    assert found is not None
    voltage, ties = (
        search.problem.phase_map.voltages(found.flow.voltage_pu, found.flow.live),
        np.flatnonzero(~state),
    )
    across = np.abs(voltage[reduced.tail] - voltage[reduced.head]) * reduced.has_phase
    return ties[np.argsort(-across.sum(axis=1)[ties], kind="stable")].tolist()


def _shifts(search: Reconfiguration, state: Bools, tie: int) -> list[Bools]:
    """The states with an open point moved to a switch of one of the blocks at its ends."""
    reduced = search.problem.reduced
    ends = reduced.block[[reduced.tail[tie], reduced.head[tie]]]
    beside = np.isin(reduced.block[reduced.tail], ends) | np.isin(reduced.block[reduced.head], ends)
    return [
        _toggled(state, tie, edge)
        for edge in np.flatnonzero(beside & reduced.operable & state & ~state[tie]).tolist()
    ]


def _toggled(state: Bools, *edges: int) -> Bools:
    changed = state.copy()
    changed[list(edges)] ^= True
    return changed
