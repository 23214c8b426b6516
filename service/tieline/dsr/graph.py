"""A graph in flat arrays, and the walks over it that the rest of the solver shares.

Edge e has two arcs: 2e runs from its tail to its head, and 2e + 1 back. Vertex 0 is the root.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from tieline.dsr.kernel import kernel
from tieline.grid.arrays import Bools, Floats, Ints

ROOT = 0
NO_ARC = -1


class Graph(NamedTuple):
    start: Ints
    """The vertex that each arc leaves. Arc a ends at `start[a ^ 1]`."""
    first: Ints
    leaving: Ints
    """`leaving[first[v]:first[v + 1]]` are the arcs that leave v."""


def graph_of(vertex_count: int, tails: Ints, heads: Ints) -> Graph:
    start = np.column_stack([tails, heads]).ravel()
    leaving = np.argsort(start, kind="stable")
    return Graph(start, np.searchsorted(start[leaving], np.arange(vertex_count + 1)), leaving)


@kernel
def spanning_edges(vertex_count: int, tails: Ints, heads: Ints) -> Bools:
    """The edges that close no loop, when they are taken in order."""
    leader = np.arange(vertex_count)
    taken = np.zeros(len(tails), dtype=np.bool_)
    for edge in range(len(tails)):
        one, other = tails[edge], heads[edge]
        while leader[one] != one:
            leader[one] = leader[leader[one]]
            one = leader[one]
        while leader[other] != other:
            leader[other] = leader[leader[other]]
            other = leader[other]
        taken[edge] = one != other
        leader[max(one, other)] = min(one, other)
    return taken


@kernel
def strip_spurs(graph: Graph, present: Bools, kept: Bools) -> tuple[Bools, Ints]:
    """Remove leaves that are not `kept`, again and again.

    Returns the edges that remain, and for each vertex the remaining one that it hung from.
    """
    remains = present.copy()
    degree = np.zeros(len(kept), dtype=np.int64)
    for arc in range(len(graph.start)):
        degree[graph.start[arc]] += remains[arc >> 1]
    anchor = np.arange(len(kept))
    stripped = np.empty(len(kept), dtype=np.int64)
    count = 0
    for vertex in range(len(kept)):
        while degree[vertex] == 1 and not kept[vertex]:
            at = graph.first[vertex]
            while not remains[graph.leaving[at] >> 1]:
                at += 1
            arc = graph.leaving[at]
            remains[arc >> 1] = False
            stripped[count] = vertex
            count += 1
            degree[vertex] = 0
            anchor[vertex] = graph.start[arc ^ 1]
            vertex = anchor[vertex]
            degree[vertex] -= 1
    for k in range(count - 1, -1, -1):
        anchor[stripped[k]] = anchor[anchor[stripped[k]]]
    return remains, anchor


@kernel
def heaviest_forest(graph: Graph, weight: Floats, usable: Bools) -> Ints:
    """Grow a tree from the root, always by the heaviest `usable` arc. Returns each vertex's feeding arc."""
    parent_arc = np.full(len(graph.first) - 1, NO_ARC)
    frontier = [(0.0, NO_ARC)]
    while frontier:
        arc = heappop(frontier)[1]
        vertex = ROOT if arc == NO_ARC else graph.start[arc ^ 1]
        if parent_arc[vertex] != NO_ARC:
            continue
        parent_arc[vertex] = arc
        for at in range(graph.first[vertex], graph.first[vertex + 1]):
            onward = graph.leaving[at]
            end = graph.start[onward ^ 1]
            if usable[onward] and end != ROOT and parent_arc[end] == NO_ARC:
                heappush(frontier, (-weight[onward >> 1], onward))
    return parent_arc


def edges_of(parent_arc: Ints, edge_count: int) -> Bools:
    """The edges of a tree that is given by its feeding arcs."""
    closed = np.zeros(edge_count, dtype=bool)
    closed[parent_arc[parent_arc != NO_ARC] >> 1] = True
    return closed


def both_ways(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Values by arc, from those of each edge's two directions."""
    return np.stack([forward, backward], axis=1).reshape(2 * len(forward), *forward.shape[1:])
