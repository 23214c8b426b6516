"""Every whole restoration of a few operations, by iterative deepening.

Any such state is reached by closing a tie on to each dark section, and then by exchanges. While a feeder
breaks a limit, some exchange that is still to come has its loop through that feeder, so only those need be
tried.
"""

import numpy as np

from tieline.dsr.exchange.loops import (
    ONE_OPERATION,
    OPERATIONS,
    UNSERVED,
    added_operations,
    list_moves,
    opened_by,
)
from tieline.dsr.exchange.pool import is_among
from tieline.dsr.exchange.walk import (
    BREACHING,
    KEY,
    NOW,
    TRIAL,
    VIOLATING,
    Walk,
    accept,
    heads_of,
    start_at,
    step,
    take_back,
    try_exchange,
)
from tieline.dsr.graph import ROOT
from tieline.dsr.kernel import inlined, inner, kernel
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import is_head, is_unserved
from tieline.grid.arrays import Ints

# The columns of the stack, which has a row for each exchange made, and one for the next.
_PLACE, _MOVE, _CLOSED, _OPENED, _TROUBLED = range(5)


@kernel
def enumerate_restorations(
    circuit: Circuit, walk: Walk, present: Ints, out_of_reach: int, operations: int, max_work: int
) -> tuple[bool, bool]:
    """Offer the states within that many operations that serve all but the worth which is `out_of_reach`.

    Returns whether all were met within the work, and whether one of them keeps every limit.
    """
    start_at(circuit, walk, present)
    tree, last_work = walk.tree, walk.sweep.work[0] + max_work
    max_cost = (operations + 1) * ONE_OPERATION - 1
    stack = np.zeros((operations + 2, 5), np.int64)
    stack[0, _TROUBLED] = _troubled_feeder(circuit, walk)
    depth, found = 0, _is_whole_and_sound(walk, NOW, out_of_reach)
    while depth >= 0:
        row = stack[depth]
        if walk.sweep.work[0] > last_work:
            return False, found
        if row[_PLACE] == len(tree.ties):
            depth -= 1
            if depth >= 0:
                step(circuit, walk, stack[depth, _OPENED], stack[depth, _CLOSED])
            continue
        tie, is_whole = tree.ties[row[_PLACE]], tree.counters[UNSERVED] <= out_of_reach
        move = _next_move(circuit, walk, tie, row, is_whole, max_cost)
        if move < 0:
            row[_PLACE], row[_MOVE] = row[_PLACE] + 1, 0
            continue
        row[_MOVE] = move + 1
        opened = try_exchange(circuit, walk, tie, walk.moves.side[move], walk.moves.depth[move])
        is_goal = _is_whole_and_sound(walk, TRIAL, out_of_reach)
        found |= is_goal
        next_cost = ONE_OPERATION * (2 if tree.counters[UNSERVED] <= out_of_reach else 1)
        if is_goal or tree.counters[OPERATIONS] + next_cost > max_cost or depth + 1 == len(stack):
            take_back(circuit, walk, tie, opened)
        else:
            accept(circuit, walk, opened)
            row[_CLOSED], row[_OPENED] = tie, opened
            depth += 1
            stack[depth, _PLACE] = stack[depth, _MOVE] = 0
            stack[depth, _TROUBLED] = _troubled_feeder(circuit, walk)
    return True, found


@inlined
def _next_move(circuit: Circuit, walk: Walk, tie: int, row: Ints, is_whole: bool, max_cost: int) -> int:
    """Or −1. No switch is operated twice."""
    tree, switching = walk.tree, walk.switching
    if switching.present[tie] or circuit.is_fictitious[tie]:
        return -1
    one, other = heads_of(circuit, walk, tie)
    picks_up = is_unserved(circuit, tree.parent_arc, one) != is_unserved(circuit, tree.parent_arc, other)
    if not picks_up and (not is_whole or (row[_TROUBLED] != one and row[_TROUBLED] != other)):
        return -1
    walk.sweep.work[0] += 8
    for move in range(row[_MOVE], list_moves(circuit, switching, tree, walk.moves, tie)):
        opened = opened_by(tree, walk.moves, move)
        is_wanted = circuit.is_fictitious[opened] if picks_up else switching.present[opened]
        if is_wanted and tree.counters[OPERATIONS] + added_operations(switching, tie, opened) <= max_cost:
            return move
    return -1


@inlined
def _troubled_feeder(circuit: Circuit, walk: Walk) -> int:
    """The head of the first that breaks a limit, or −1."""
    for head in range(ROOT + 1, len(walk.feeders)):
        is_troubled = walk.feeders[head, BREACHING] + walk.feeders[head, VIOLATING] > 0
        if is_troubled and is_head(circuit, walk.tree.parent_arc, head):
            return head
    return -1


@inner
def _is_whole_and_sound(walk: Walk, row: int, out_of_reach: int) -> bool:
    if (
        walk.tree.counters[UNSERVED] > out_of_reach
        or walk.totals[row, BREACHING] + walk.totals[row, VIOLATING]
    ):
        return False
    return not is_among(walk.pool.refused, walk.totals[row, KEY])
