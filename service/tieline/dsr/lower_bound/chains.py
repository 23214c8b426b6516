"""A meshed graph as chains between junctions, and the states that each chain can take in a radial network."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tieline.dsr.graph import ROOT, Graph, strip_spurs
from tieline.grid.arrays import Bools, Ints

# A chain's modes hold the square of its length in arcs, so longer ones are split.
_LONGEST_CHAIN = 40


@dataclass(frozen=True)
class Mode:
    """One state of a chain: open at one edge, or closed and feeding the junction at one of its ends."""

    chain: int
    ends: tuple[int, int]
    """The junctions at the chain's two ends."""
    feeds: tuple[list[int], list[int]]
    """The arcs that carry power inwards from each end, in order."""


@dataclass(frozen=True)
class Chains:
    modes: list[Mode]
    count: int
    is_junction: Bools
    spur_arcs: list[int]
    """Outside the loops, directed away from them."""
    anchor: Ints
    """For each vertex, the one on a loop that it hangs from."""


def chains_of(graph: Graph, operable: Bools) -> Chains:
    """Every vertex must have a path to the root."""
    is_root = np.arange(len(graph.first) - 1) == ROOT
    on_loop, anchor = strip_spurs(graph, np.ones(len(operable), dtype=bool), is_root)
    degree = np.bincount(graph.start[np.repeat(on_loop, 2)], minlength=len(is_root))
    is_junction = is_root | (degree > 2)

    def leaving(vertex: int, among: Bools) -> list[int]:
        return [
            arc
            for arc in graph.leaving[graph.first[vertex] : graph.first[vertex + 1]].tolist()
            if among[arc >> 1]
        ]

    modes: list[Mode] = []
    count, unwalked = 0, on_loop.copy()
    junctions = np.flatnonzero(is_junction).tolist()
    for junction in junctions:
        while onward := leaving(junction, unwalked):
            arcs = []
            while onward:
                arcs.append(onward[0])
                unwalked[arcs[-1] >> 1] = False
                end = int(graph.start[arcs[-1] ^ 1])
                if len(arcs) == _LONGEST_CHAIN and not is_junction[end]:
                    is_junction[end] = True
                    junctions.append(end)
                onward = [] if is_junction[end] else leaving(end, unwalked)
            modes += _modes(count, (junction, end), arcs, operable)
            count += 1

    spur_arcs, unwalked = [], ~on_loop
    waiting = np.flatnonzero(anchor == np.arange(len(anchor))).tolist()
    while waiting:
        for arc in leaving(waiting.pop(), unwalked):
            unwalked[arc >> 1] = False
            spur_arcs.append(arc)
            waiting.append(graph.start[arc ^ 1])
    return Chains(modes, count, is_junction, spur_arcs, anchor)


def _modes(chain: int, ends: tuple[int, int], arcs: list[int], operable: Bools) -> Iterator[Mode]:
    back = [arc ^ 1 for arc in reversed(arcs)]
    for position, arc in enumerate(arcs):
        if operable[arc >> 1]:
            yield Mode(chain, ends, (arcs[:position], back[: len(arcs) - 1 - position]))
    if ends[1] not in (ROOT, ends[0]):
        yield Mode(chain, ends, (arcs, []))
    if ends[0] not in (ROOT, ends[1]):
        yield Mode(chain, ends, ([], back))
