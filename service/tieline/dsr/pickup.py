"""Branch and bound over the ways to feed dark blocks: the most load, then fewest operations, then least cost.

The tree grows from the root. Each switch on its frontier is either closed, which adds a block, or left open,
so every radial state of every set of blocks is met once. A branch ends when it can no longer beat the best
state, when it strays further than a radius from that state, or when its feeder breaks a bound that nothing
still to be added would cure.
"""

from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT, Graph
from tieline.dsr.kernel import inner, kernel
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
from tieline.dsr.relief import is_past_relief
from tieline.grid.arrays import Bools, Complexes, Floats, Ints

OPERATION = 1 << 20
"""The toil of one operation. One that needs a crew takes 1 more."""

# The columns of a search's stack, which has a row for each decision.
_ARC, _TRIED, _PLACE, _GROWN, _FRONTIER, _REACH, _TOIL, _CLOSES, _OPENS, _CUTS, _NEW_CLOSES, _NEW_OPENS = (
    range(12)
)


class Blocks(NamedTuple):
    """The switch blocks of a circuit. Block 0 holds the root."""

    of_vertex: Ints
    graph: Graph
    """Blocks as vertices, with the circuit's arcs. Only the switches that may be used leave a block."""
    worth: Ints
    was_live: Bools
    dark_section_count: int
    urgency: Ints
    """By block. Those that are lower are decided first."""
    present: Bools
    toil: Ints
    """By edge."""
    relief_pu: Complexes
    """By block and phase. With no rows, no strained feeder is grown further."""


class Best(NamedTuple):
    parent_arc: Ints
    closed: Bools
    rank: Ints
    """Its worth and its toil."""
    cost: Floats


class _Growth(NamedTuple):
    parent_arc: Ints
    grown: Ints
    frontier: Ints
    is_fed: Bools
    is_decided: Bools
    strays: Ints
    """By the head of each feeder, how many of its arcs are not those of the centre."""
    seen: Ints
    queue: Ints
    stack: Ints
    relief_pu: Complexes
    rise_pu: Floats


@kernel
def search_around(
    circuit: Circuit,
    blocks: Blocks,
    sweep: Sweep,
    centre: Best,
    best: Best,
    refused: Bools,
    radius: int,
    max_work: int,
) -> bool:
    """Improve `best` within `radius` closings and openings of `centre`. True if no state was left out."""
    vertex_count, block_count, edge_count = len(circuit.stiff), len(blocks.worth), len(circuit.operable)
    growth = _Growth(
        np.full(vertex_count, NO_ARC),
        np.zeros(vertex_count, np.int64),
        np.zeros(2 * edge_count + 1, np.int64),
        np.zeros(block_count, np.bool_),
        np.zeros(edge_count, np.bool_),
        np.zeros(vertex_count, np.int64),
        np.zeros(block_count + 1, np.int64),
        np.zeros(block_count, np.int64),
        np.zeros((edge_count + 2, 12), np.int64),
        np.zeros(sweep.boost.shape[1], np.complex128),
        np.zeros(sweep.boost.shape),
    )
    stack = growth.stack
    _add_block(circuit, blocks, growth, 0, NO_ARC)
    stack[0, _REACH] = _reach(circuit, blocks, growth, sweep)
    depth, whole = 0, True
    while depth >= 0:
        row = stack[depth]
        if sweep.work[0] > max_work:
            return False
        if row[_FRONTIER] == 0 and row[_TRIED] == 0:
            _judge(circuit, blocks, growth, sweep, best, refused, row)
            row[_TRIED] = 2
        elif row[_TRIED] == 0:
            _take_max_urgent(blocks, growth, sweep, row)
        if row[_TRIED] == 2:
            depth -= 1
            if depth >= 0:
                _undo(circuit, blocks, growth, centre, depth)
            continue

        arc = row[_ARC]
        block = blocks.graph.start[arc ^ 1]
        can_close = circuit.may_feed[arc] and not growth.is_fed[block]
        close_first = centre.closed[arc >> 1] or centre.parent_arc[circuit.graph.start[arc ^ 1]] == NO_ARC
        close = can_close and (row[_TRIED] == 0) == close_first
        row[_TRIED] = row[_TRIED] + 1 if can_close else 2
        _count(blocks, centre, stack, depth, close)
        below = stack[depth + 1]
        alive = _may_win(blocks, best, below)
        if alive and max(below[_NEW_CLOSES], below[_NEW_OPENS]) > radius:
            alive = whole = False
        growth.is_decided[arc >> 1] = True
        growth.frontier[row[_PLACE]] = growth.frontier[below[_FRONTIER]]
        if alive and close:
            _add_block(circuit, blocks, growth, depth + 1, arc)
            alive = _holds(circuit, blocks, growth, sweep, centre, arc)
        elif alive and can_close:
            below[_REACH] = _reach(circuit, blocks, growth, sweep)
            alive = _may_win(blocks, best, below)
        if alive:
            depth += 1
        else:
            _undo(circuit, blocks, growth, centre, depth)
    return whole


@inner
def _take_max_urgent(blocks: Blocks, growth: _Growth, sweep: Sweep, row: Ints) -> None:
    least = 1 << 62
    for place in range(row[_FRONTIER]):
        arc = growth.frontier[place]
        block = blocks.graph.start[arc ^ 1]
        urgency = -1 if growth.is_fed[block] else 2 * blocks.urgency[block] + (not blocks.present[arc >> 1])
        if urgency <= least:
            least, row[_PLACE], row[_ARC] = urgency, place, arc
    sweep.work[0] += 4 + row[_FRONTIER] // 8


@inner
def _count(blocks: Blocks, centre: Best, stack: Ints, depth: int, close: bool) -> None:
    """Start the next row, with the tallies that this decision leaves."""
    below, arc = stack[depth + 1], stack[depth, _ARC]
    for column in range(len(below)):
        below[column] = stack[depth, column]
    below[_TRIED] = 0
    below[_FRONTIER] -= 1
    if close != blocks.present[arc >> 1]:
        below[_TOIL] += blocks.toil[arc >> 1]
        below[_CLOSES if close else _OPENS] += 1
        ends = blocks.graph.start
        below[_CUTS] += not close and blocks.was_live[ends[arc]] and blocks.was_live[ends[arc ^ 1]]
    if close != centre.closed[arc >> 1]:
        below[_NEW_CLOSES if close else _NEW_OPENS] += 1


@inner
def _may_win(blocks: Blocks, best: Best, row: Ints) -> bool:
    if row[_REACH] != best.rank[0]:
        return row[_REACH] > best.rank[0]
    # A cut in the live network needs a closing. Closings past one for each dark section need openings.
    owed = max(row[_CUTS] - row[_CLOSES], row[_CLOSES] - row[_OPENS] - blocks.dark_section_count, 0)
    return row[_TOIL] + owed * OPERATION <= best.rank[1]


@inner
def _add_block(circuit: Circuit, blocks: Blocks, growth: _Growth, depth: int, entry: int) -> None:
    graph, row = circuit.graph, growth.stack[depth]
    vertex = ROOT if entry == NO_ARC else graph.start[entry ^ 1]
    block, done = blocks.of_vertex[vertex], row[_GROWN]
    growth.parent_arc[vertex], growth.grown[done], growth.is_fed[block] = entry, vertex, True
    row[_GROWN] += 1
    while done < row[_GROWN]:
        vertex = growth.grown[done]
        for at in range(graph.first[vertex], graph.first[vertex + 1]):
            arc = graph.leaving[at]
            if not circuit.operable[arc >> 1] and arc ^ 1 != growth.parent_arc[vertex]:
                growth.parent_arc[graph.start[arc ^ 1]], growth.grown[row[_GROWN]] = arc, graph.start[arc ^ 1]
                row[_GROWN] += 1
        done += 1
    for at in range(blocks.graph.first[block], blocks.graph.first[block + 1]):
        arc = blocks.graph.leaving[at]
        beyond = blocks.graph.start[arc ^ 1]
        if not growth.is_fed[beyond] or (beyond == block and arc & 1):
            growth.frontier[row[_FRONTIER]] = arc
            row[_FRONTIER] += 1


@inner
def _undo(circuit: Circuit, blocks: Blocks, growth: _Growth, centre: Best, depth: int) -> None:
    row, below = growth.stack[depth], growth.stack[depth + 1]
    arc = row[_ARC]
    if below[_GROWN] > row[_GROWN]:
        entry = circuit.graph.start[arc ^ 1]
        if centre.parent_arc[entry] != arc:
            growth.strays[feeder_head(circuit, growth.parent_arc, entry)] -= 1
        growth.is_fed[blocks.of_vertex[entry]] = False
        for k in range(row[_GROWN], below[_GROWN]):
            growth.parent_arc[growth.grown[k]] = NO_ARC
    growth.is_decided[arc >> 1] = False
    if row[_PLACE] != row[_FRONTIER] - 1:
        growth.frontier[row[_FRONTIER] - 1] = growth.frontier[row[_PLACE]]
    growth.frontier[row[_PLACE]] = arc


@inner
def _holds(circuit: Circuit, blocks: Blocks, growth: _Growth, sweep: Sweep, centre: Best, entry: int) -> bool:
    """Whether the feeder that has just grown can end within its bounds. A part of one of the centre's can."""
    vertex = circuit.graph.start[entry ^ 1]
    head = feeder_head(circuit, growth.parent_arc, vertex)
    growth.strays[head] += centre.parent_arc[vertex] != entry
    if growth.strays[head] == 0:
        return True
    count = list_feeder(circuit, growth.parent_arc, sweep, head, 0)
    solve_listed(circuit, growth.parent_arc, sweep, count)
    holds = listed_excess(circuit.bounds, growth.parent_arc, sweep, count)[0] == 0
    if holds or not len(blocks.relief_pu):
        return holds
    _gather_relief(circuit, blocks, growth, sweep, count)
    return not is_past_relief(circuit, growth.parent_arc, sweep, count, growth.relief_pu, growth.rise_pu)


@inner
def _gather_relief(circuit: Circuit, blocks: Blocks, growth: _Growth, sweep: Sweep, listed: int) -> None:
    """Sum that of the blocks which could still be added to the listed feeder."""
    seen, own = growth.seen, 0
    seen[-1] += 1
    for k in range(listed):
        block = blocks.of_vertex[sweep.order[k]]
        if seen[block] != seen[-1]:
            seen[block], growth.queue[own] = seen[-1], block
            own += 1
    count = _spread(circuit, blocks, growth, sweep, own)
    for phase in range(len(growth.relief_pu)):
        growth.relief_pu[phase] = 0
        for k in range(own, count):
            growth.relief_pu[phase] += blocks.relief_pu[growth.queue[k], phase]


@inner
def _reach(circuit: Circuit, blocks: Blocks, growth: _Growth, sweep: Sweep) -> int:
    """The worth of the blocks that are fed, and of those that still could be."""
    growth.seen[-1] += 1
    count = worth = 0
    for block in range(len(blocks.worth)):
        if growth.is_fed[block]:
            growth.queue[count] = block
            count += 1
    for k in range(_spread(circuit, blocks, growth, sweep, count)):
        worth += blocks.worth[growth.queue[k]]
    return worth


@inner
def _spread(circuit: Circuit, blocks: Blocks, growth: _Growth, sweep: Sweep, count: int) -> int:
    """Queue the unfed blocks that the first `count` in the queue could still feed. Returns the new count."""
    graph, seen, queue, done = blocks.graph, growth.seen, growth.queue, 0
    while done < count:
        for at in range(graph.first[queue[done]], graph.first[queue[done] + 1]):
            arc = graph.leaving[at]
            beyond = graph.start[arc ^ 1]
            is_new = seen[beyond] != seen[-1] and not growth.is_fed[beyond]
            if is_new and circuit.may_feed[arc] and not growth.is_decided[arc >> 1]:
                seen[beyond], queue[count] = seen[-1], beyond
                count += 1
        done += 1
    sweep.work[0] += count // 2
    return count


@inner
def _judge(
    circuit: Circuit, blocks: Blocks, growth: _Growth, sweep: Sweep, best: Best, refused: Bools, row: Ints
) -> None:
    """Take a finished tree as the best, if it is."""
    if row[_REACH] < best.rank[0] or (row[_REACH] == best.rank[0] and row[_TOIL] > best.rank[1]):
        return
    parent_arc = growth.parent_arc
    for state in range(len(refused)):
        same = True
        for edge in range(len(circuit.operable)):
            same &= refused[state, edge] == _is_closed(circuit, blocks, growth, edge)
        if same:
            return
    count = list_all(circuit, parent_arc, sweep)
    solve_listed(circuit, parent_arc, sweep, count)
    strain, overvoltage = listed_excess(circuit.bounds, parent_arc, sweep, count)
    cost = listed_cost(circuit, parent_arc, sweep, count)
    level = row[_REACH] == best.rank[0] and row[_TOIL] == best.rank[1]
    if strain + overvoltage > 0 or (level and cost >= best.cost[0] - 1e-12):
        return
    best.rank[0], best.rank[1], best.cost[0] = row[_REACH], row[_TOIL], cost
    for vertex in range(len(parent_arc)):
        best.parent_arc[vertex] = parent_arc[vertex]
    for edge in range(len(circuit.operable)):
        best.closed[edge] = _is_closed(circuit, blocks, growth, edge)


@inner
def _is_closed(circuit: Circuit, blocks: Blocks, growth: _Growth, edge: int) -> bool:
    """A switch between two dark blocks stays as it is."""
    if not growth.is_decided[edge]:
        return blocks.present[edge]
    start = circuit.graph.start
    return (
        growth.parent_arc[start[2 * edge + 1]] == 2 * edge
        or growth.parent_arc[start[2 * edge]] == 2 * edge + 1
    )
