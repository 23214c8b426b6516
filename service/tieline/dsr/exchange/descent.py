"""Branch exchange: descent and seeded kicks over the radial states of a circuit.

It runs in two modes. The quick one holds the injections fixed and prices a move in closed form. The exact one
takes that price as a screen, and solves the feeders that the move changes, so it sees voltages and limits.
"""

from typing import NamedTuple

import numpy as np

from tieline.dsr.exchange.loops import Loop, Tree, exchange, exchange_edges, list_moves, plant, trace
from tieline.dsr.graph import ROOT
from tieline.dsr.kernel import UNLIMITED, inner, kernel
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import (
    Sweep,
    feeder_head,
    list_all,
    list_feeder,
    listed_cost,
    listed_excess,
    solve_listed,
)
from tieline.grid.arrays import Floats, Ints

# An excess of a millionth over a limit weighs as much as a hundredth of the whole cost.
_LIMIT_PENALTY = 1e4
_BOUND_PENALTY = 1e6
_SCREEN = 0.02
_TRIES_PER_TIE = 4
_NEARBY_TIES = 16
_KICKED_TIES = 8
_LONGEST_LOG = 4096


class Pool(NamedTuple):
    """The best distinct states seen, each as its open edges."""

    ties: Ints
    keys: Ints
    scores: Floats


class Search(NamedTuple):
    tree: Tree
    loop: Loop
    sweep: Sweep
    pool: Pool
    cost_scale: float
    operation_cost: float
    random_state: Ints
    nearby: Ints
    """Positions in the tree's ties: those that the descent works on."""
    log: Ints
    """The (closed, opened) edges of each move since the last accepted state. The last row counts them."""


def new_search(
    tree: Tree, loop: Loop, sweep: Sweep, size: int, cost_scale: float, operation_cost: float, seed: int
) -> Search:
    tie_count = len(tree.ties)
    pool = Pool(np.zeros((size, tie_count), np.int64), np.zeros(size, np.int64), np.full(size, UNLIMITED**2))
    random_state = np.random.default_rng(seed).integers(1, 2**31 - 1, 1)
    nearby, log = np.zeros(tie_count, np.int64), np.zeros((_LONGEST_LOG + 1, 2), np.int64)
    return Search(tree, loop, sweep, pool, cost_scale, operation_cost, random_state, nearby, log)


@kernel
def improve(
    circuit: Circuit, search: Search, parent_arc: Ints, kicks: int, exact: bool, max_work: int
) -> None:
    """Descend from a state, then kick it and descend again, keeping what is no worse. Fills the pool.

    The sweep's work counter is kept to `max_work`, give or take a move.
    """
    tree, sweep = search.tree, search.sweep
    count = list_all(circuit, parent_arc, sweep)
    solve_listed(circuit, parent_arc, sweep, count)
    plant(circuit, tree, parent_arc, sweep)
    score = _penalty(circuit, search, count) if exact else 0.0
    score += listed_cost(circuit, parent_arc, sweep, count) + search.operation_cost * tree.operations[0]
    _offer(search, score)
    score = _descend(circuit, search, _take_all_ties(search), score, exact, max_work)
    for _ in range(kicks if len(tree.ties) else 0):
        if sweep.work[0] > max_work:
            break
        search.log[-1, 0] = 0
        count = _take_nearby_ties(circuit, search)
        kicked = score + _kick(circuit, search, count, exact)
        settled = _descend(circuit, search, count, kicked, exact, max_work)
        if settled <= score or search.log[-1, 0] == _LONGEST_LOG:
            score = settled
        else:
            for k in range(search.log[-1, 0] - 1, -1, -1):
                exchange_edges(circuit, tree, search.loop, search.log[k, 1], search.log[k, 0])
    if kicks:
        _descend(circuit, search, _take_all_ties(search), score, exact, max_work)


@inner
def _descend(circuit: Circuit, search: Search, count: int, score: float, exact: bool, max_work: int) -> float:
    """Go round the nearby ties until none has a move that helps."""
    at = unchanged = 0
    while unchanged < count and search.sweep.work[0] <= max_work:
        tie = search.tree.ties[search.nearby[at]]
        change = (
            _best_exact_move(circuit, search, tie, score) if exact else _best_quick_move(circuit, search, tie)
        )
        score += change
        unchanged = 1 if change < 0 else unchanged + 1
        at = (at + 1) % count
    _offer(search, score)
    return score


@inner
def _best_quick_move(circuit: Circuit, search: Search, tie: int) -> float:
    loop = search.loop
    move = _cheapest(loop, list_moves(circuit, search.tree, loop, tie, search.operation_cost))
    if move < 0 or loop.move_change[move] > -1e-10 * search.cost_scale:
        return 0.0
    _make(circuit, search, tie, move)
    return loop.move_change[move]


@inner
def _best_exact_move(circuit: Circuit, search: Search, tie: int, score: float) -> float:
    """Try a tie's cheapest move, then others that might help, and keep the first that does."""
    tree, loop = search.tree, search.loop
    count = list_moves(circuit, tree, loop, tie, search.operation_cost)
    if count == 0:
        return 0.0
    cost, penalty = _solve_around(circuit, search, tie)
    for tried in range(min(count, _TRIES_PER_TIE)):
        move = _cheapest(loop, count)
        if tried and penalty == 0 and loop.move_change[move] > _SCREEN * abs(cost):
            break
        loop.move_change[move] = UNLIMITED
        change, opened = _make_and_solve(circuit, search, tie, move, cost + penalty)
        if change < -1e-8 * (search.cost_scale + penalty):
            return change
        _offer(search, score + change)
        exchange_edges(circuit, tree, loop, opened, tie)
        search.log[-1, 0] -= search.log[-1, 0] < _LONGEST_LOG
        trace(circuit, tree, loop, tie)
    return 0.0


@inner
def _kick(circuit: Circuit, search: Search, count: int, exact: bool) -> float:
    """Make two to six moves at random. Returns what they cost."""
    change = 0.0
    for _ in range(2 + _random(search, 5)):
        tie = search.tree.ties[search.nearby[_random(search, min(count, _KICKED_TIES))]]
        moves = list_moves(circuit, search.tree, search.loop, tie, search.operation_cost)
        if moves == 0:
            continue
        move = _random(search, moves)
        if exact:
            cost, penalty = _solve_around(circuit, search, tie)
            change += _make_and_solve(circuit, search, tie, move, cost + penalty)[0]
        else:
            change += search.loop.move_change[move]
            _make(circuit, search, tie, move)
    return change


@inner
def _make(circuit: Circuit, search: Search, tie: int, move: int) -> int:
    loop, log = search.loop, search.log
    opened = exchange(circuit, search.tree, loop, tie, loop.move_side[move], loop.move_depth[move])
    if log[-1, 0] < _LONGEST_LOG:
        log[log[-1, 0], 0], log[log[-1, 0], 1] = tie, opened
        log[-1, 0] += 1
    return opened


@inner
def _make_and_solve(
    circuit: Circuit, search: Search, tie: int, move: int, before: float
) -> tuple[float, int]:
    operations = search.tree.operations[0]
    opened = _make(circuit, search, tie, move)
    cost, penalty = _solve_around(circuit, search, opened)
    return cost + penalty - before + search.operation_cost * (search.tree.operations[0] - operations), opened


@inner
def _solve_around(circuit: Circuit, search: Search, tie: int) -> tuple[float, float]:
    """The cost and the penalty of the feeders at a tie's two ends. Moving the tie keeps to those vertices."""
    parent_arc, sweep = search.tree.parent_arc, search.sweep
    one = feeder_head(circuit, parent_arc, circuit.graph.start[2 * tie])
    other = feeder_head(circuit, parent_arc, circuit.graph.start[2 * tie + 1])
    count = 0 if one == ROOT else list_feeder(circuit, parent_arc, sweep, one, 0)
    if other != ROOT and other != one:
        count = list_feeder(circuit, parent_arc, sweep, other, count)
    solve_listed(circuit, parent_arc, sweep, count)
    return listed_cost(circuit, parent_arc, sweep, count), _penalty(circuit, search, count)


@inner
def _penalty(circuit: Circuit, search: Search, count: int) -> float:
    strain, overvoltage = listed_excess(circuit.limits, search.tree.parent_arc, search.sweep, count)
    penalty = _LIMIT_PENALTY * (strain + overvoltage)
    if penalty > 0:
        strain, overvoltage = listed_excess(circuit.bounds, search.tree.parent_arc, search.sweep, count)
        penalty += _BOUND_PENALTY * (strain + overvoltage)
    return search.cost_scale * penalty


@inner
def _cheapest(loop: Loop, count: int) -> int:
    best = -1
    for move in range(count):
        if best < 0 or loop.move_change[move] < loop.move_change[best]:
            best = move
    return best


@inner
def _take_all_ties(search: Search) -> int:
    for place in range(len(search.nearby)):
        search.nearby[place] = place
    return len(search.nearby)


@inner
def _take_nearby_ties(circuit: Circuit, search: Search) -> int:
    """Choose a tie at random, and list the ties nearest to it along the lines."""
    graph, tree, stamps, queue = circuit.graph, search.tree, search.loop.stamps, search.sweep.order
    stamps[-1] += 1
    tie = tree.ties[_random(search, len(tree.ties))]
    queue[0] = graph.start[2 * tie]
    stamps[queue[0]] = stamps[-1]
    done, queued, count = 0, 1, 0
    while done < queued:
        for at in range(graph.first[queue[done]], graph.first[queue[done] + 1]):
            arc = graph.leaving[at]
            end, place = graph.start[arc ^ 1], tree.place[arc >> 1]
            if place >= 0 and not _is_listed(search.nearby, count, place):
                search.nearby[count] = place
                count += 1
                if count == min(_NEARBY_TIES, len(tree.ties)):
                    return count
            if stamps[end] != stamps[-1] and not circuit.stiff[end]:
                stamps[end] = stamps[-1]
                queue[queued] = end
                queued += 1
        done += 1
    return count


@inner
def _is_listed(values: Ints, count: int, value: int) -> bool:
    found = False
    for k in range(count):
        found |= values[k] == value
    return found


@inner
def _offer(search: Search, score: float) -> None:
    """Keep the tree's state in the pool, if it is new and better than the worst there."""
    pool, ties = search.pool, search.tree.ties
    worst = 0
    for k in range(len(pool.scores)):
        if pool.scores[k] > pool.scores[worst]:
            worst = k
    if score >= pool.scores[worst]:
        return
    key = 1
    for tie in ties:
        mixed = (tie + 1) * 0x2545F4914F6CDD1D
        key += (mixed ^ (mixed >> 29)) * (mixed | 1)
    if not _is_listed(pool.keys, len(pool.keys), key):
        pool.keys[worst], pool.scores[worst] = key, score
        for place in range(len(ties)):
            pool.ties[worst, place] = ties[place]


@inner
def _random(search: Search, below: int) -> int:
    """Park and Miller's generator, whose state belongs to the search and not to the thread."""
    search.random_state[0] = search.random_state[0] * 48271 % (2**31 - 1)
    return search.random_state[0] % below
