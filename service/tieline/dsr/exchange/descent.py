"""Branch exchange (Baran and Wu, 1989) on solved feeders, with the closed-form price to choose the moves."""

import numpy as np

from tieline.dsr.exchange.kicks import cheapest
from tieline.dsr.exchange.loops import UNSERVED, added_unserved, list_moves, price_moves, trace
from tieline.dsr.exchange.pool import Rank
from tieline.dsr.exchange.walk import (
    BREACHING,
    COST,
    NOW,
    TRIAL,
    VIOLATING,
    Walk,
    accept,
    heads_of,
    rank_of,
    start_at,
    take_back,
    try_exchange,
)
from tieline.dsr.kernel import UNLIMITED, inlined, inner, kernel
from tieline.dsr.reduced.circuit import Circuit
from tieline.grid.arrays import Bools, Ints

# The closed form is seldom wrong by this share of a feeder's cost, or about more than a few moves.
_SCREEN = 0.02
_TRIES_PER_TIE = 4


@kernel
def descend(circuit: Circuit, walk: Walk, parent_arc: Ints, max_work: int) -> None:
    """Pick up the largest loads first. Then go round the ties until none helps, or the work is spent."""
    start_at(circuit, walk, parent_arc)
    ties, last_work = walk.tree.ties, walk.sweep.work[0] + max_work
    is_tried, may_pick_up = np.zeros(len(circuit.operable), np.bool_), walk.tree.counters[UNSERVED] > 0
    at = unchanged = 0
    while unchanged < len(ties) and walk.sweep.work[0] < last_work:
        tie = _largest_pickup(circuit, walk, is_tried) if may_pick_up else -1
        may_pick_up = tie >= 0
        tie = tie if may_pick_up else ties[at]
        is_tried[tie], has_gained = True, _improve(circuit, walk, tie)
        if not may_pick_up:
            at, unchanged = (at + 1) % len(ties), 1 if has_gained else unchanged + 1


@inlined
def _largest_pickup(circuit: Circuit, walk: Walk, is_tried: Bools) -> int:
    """The untried tie that could bring most load back, or −1."""
    tree, moves, best, min_shed = walk.tree, walk.moves, -1, 0
    for place in range(len(tree.ties)):
        tie = tree.ties[place]
        for move in range(0 if is_tried[tie] else list_moves(circuit, walk.switching, tree, moves, tie)):
            shed = added_unserved(circuit, tree, tie, moves.side[move], moves.depth[move])
            if shed < min_shed:
                best, min_shed = tie, shed
    return best


@inlined
def _improve(circuit: Circuit, walk: Walk, tie: int) -> bool:
    """Try a tie's cheapest move, then others that might help, and keep the first that does."""
    tree, moves, feeders = walk.tree, walk.moves, walk.feeders
    count = list_moves(circuit, walk.switching, tree, moves, tie)
    if count == 0:
        return False
    price_moves(circuit, walk.switching, tree, moves, tie, count)
    for move in range(count):
        shed = added_unserved(circuit, tree, tie, moves.side[move], moves.depth[move])
        if shed:
            moves.change[move] = UNLIMITED if shed > 0 else -UNLIMITED / (1 - shed)
    screen = 0.0
    for head in heads_of(circuit, walk, tie):
        screen += _SCREEN * walk.switching.objective_weight * abs(feeders[head, COST])
        screen += UNLIMITED / 4 * (feeders[head, VIOLATING] + feeders[head, BREACHING] > 0)
    before = rank_of(walk, NOW)
    for tried in range(min(count, _TRIES_PER_TIE)):
        move = cheapest(walk, count)
        if moves.change[move] > (screen if tried else UNLIMITED / 2):
            break
        moves.change[move] = UNLIMITED
        opened = try_exchange(circuit, walk, tie, moves.side[move], moves.depth[move])
        if _is_clearly_better(rank_of(walk, TRIAL), before):
            accept(circuit, walk, opened)
            return True
        take_back(circuit, walk, tie, opened)
        trace(circuit, tree, tie)
    return False


@inner
def _is_clearly_better(rank: Rank, other: Rank) -> bool:
    """By more than the rounding that the totals gather."""
    if abs(rank[0] - other[0]) > 1e-9:
        return rank[0] < other[0]
    return rank[1] < other[1] or (rank[1] == other[1] and rank[2] < other[2] - 1e-10 * abs(other[2]) - 1e-15)
