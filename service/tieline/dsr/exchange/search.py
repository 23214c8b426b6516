"""The course of a branch-exchange search: quick and wide first, then exact on what that found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.dsr.exchange.descent import Search, improve, new_search
from tieline.dsr.exchange.loops import new_tree
from tieline.dsr.graph import heaviest_forest
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.grid.arrays import Bools, Ints

_POOL_SIZE = 24
_SAME_COST = 2e-6
_QUICK_KICKS_PER_TIE = 60
_EXACT_KICKS_PER_TIE = 40
_EXACT_STARTS = 4
_EXACT_WORK = 3_000_000
_EXACT_WORK_PER_VERTEX = 1_500


@dataclass(frozen=True, eq=False)
class Switching:
    """What it costs to leave the `present` edges, and how far a search may."""

    present: Bools
    operation_cost_pu: float = 0.0
    max_operations: int | None = None


def parent_arcs_of(circuit: Circuit, closed: Bools) -> Ints:
    """The radial state nearest to a set of closed edges."""
    return heaviest_forest(circuit.graph, 1.0 * closed + ~circuit.operable, circuit.may_feed)


def best_states(
    circuit: Circuit, starts: Sequence[Bools], switching: Switching, seed: int, effort: float
) -> list[Bools]:
    """The best radial states found from `starts`, best first, as closed edges. Effort 0 only descends."""
    sweep = new_sweep(circuit)
    present = switching.present
    max_operations = len(present) if switching.max_operations is None else switching.max_operations
    tree, loop = new_tree(circuit, present, max_operations)
    starts = [start for start in starts if (start != present).sum() <= max_operations] or [present]
    feeds = [parent_arcs_of(circuit, start) for start in starts]
    outcomes = [solve_tree(circuit, parent_arc, sweep) for parent_arc in feeds]
    cost_scale = min(abs(cost) for cost, _, _ in outcomes) + 1e-9
    # Of states that cost the same, the one with the fewest operations wins.
    operation_cost = switching.operation_cost_pu + 1e-7 * cost_scale
    max_work = int(max(effort, 1) * (_EXACT_WORK + _EXACT_WORK_PER_VERTEX * sweep.voltage_pu.size))

    quick = new_search(tree, loop, sweep, _POOL_SIZE, cost_scale, operation_cost, seed)
    kicks = int(effort * _QUICK_KICKS_PER_TIE * len(tree.ties))
    for parent_arc in feeds:
        improve(circuit, quick, parent_arc, kicks // len(feeds), False, max_work)

    found = [parent_arcs_of(circuit, state) for state in _ranked(quick)]
    if not found:
        # Under a load that no state can carry, costs are not numbers.
        return starts
    outcomes = [solve_tree(circuit, parent_arc, sweep) for parent_arc in found] + outcomes
    limits_bind = outcomes[0][1] > 0
    by_merit = sorted(zip(outcomes, found + feeds, strict=True), key=lambda pair: pair[0][::-1])
    exact = new_search(tree, loop, sweep, _POOL_SIZE, cost_scale, operation_cost, seed)
    sweep.work[0] = 0
    for rank, (_, parent_arc) in enumerate([(None, found[0]), *by_merit]):
        improve(circuit, exact, parent_arc, 0, True, max_work // 2 if rank <= _EXACT_STARTS else 0)
    if limits_bind:
        kicks = int(effort * _EXACT_KICKS_PER_TIE * len(tree.ties))
        improve(
            circuit, exact, parent_arcs_of(circuit, _ranked(exact)[0]), kicks, True, sweep.work[0] + max_work
        )
    return _ranked(exact)


def _ranked(search: Search) -> list[Bools]:
    pool = search.pool
    filled = np.flatnonzero(pool.keys)
    filled = filled[np.argsort(pool.scores[filled], kind="stable")]
    # States that differ only in where a stretch without load is opened count as one.
    filled = filled[np.diff(pool.scores[filled], prepend=-np.inf) > _SAME_COST * search.cost_scale]
    states = np.ones((len(filled), len(search.tree.place)), dtype=bool)
    np.put_along_axis(states, pool.ties[filled], False, axis=1)
    return list(states)
