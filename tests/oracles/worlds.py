"""Possible worlds: every set of faults that agrees with the reports, and from which none could be left out.

It works on a graph of blocks with NetworkX, and shares no rule with the fold.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import networkx as nx

SOURCE = "s"
_MOST_FAULTS = 3


def way(*ends):
    return frozenset(ends)


def supplied(closed):
    graph = nx.Graph(map(tuple, closed))
    return nx.node_connected_component(graph, SOURCE) if SOURCE in graph else {SOURCE}


def paths_to(block, closed):
    """Each as its switches, from the source on."""
    graph = nx.Graph(map(tuple, closed))
    found = nx.all_simple_paths(graph, SOURCE, block) if {SOURCE, block} <= set(graph) else ()
    return [[way(*ends) for ends in pairwise(path)] for path in found]


@dataclass
class Tripping:
    closed: frozenset
    """The switches, just before it."""
    tripped: frozenset
    indications: dict
    healthy: set
    """The blocks that had no fault then. They have held supply since, or held it until a closing tripped."""


@dataclass
class Reports:
    trippings: list = field(default_factory=list)
    located: set = field(default_factory=set)


def minimal_worlds(blocks, reports):
    worlds, free = [], sorted(set(blocks) - reports.located)
    for count in range(_MOST_FAULTS + 1):
        for chosen in combinations(free, count):
            world = reports.located | set(chosen)
            is_needless = any(smaller <= world for smaller in worlds)
            if not is_needless and all(_agrees(world, each, reports.located) for each in reports.trippings):
                worlds.append(world)
    return worlds


def with_doubts(tripping, blocks):
    """Without the pairs of set indicators beyond one trip that no one fault could have set."""
    closed, tripped, indications = tripping.closed, tripping.tripped, tripping.indications
    passed = [{switch for path in paths_to(block, closed) for switch in path} for block in blocks]
    are_set = [switch for switch, is_set in indications.items() if is_set]

    def together(*switches):
        return any({*switches} <= each for each in passed)

    trips_of = {each: {switch for switch in tripped if together(each, switch)} for each in are_set}
    clash = {a for a in are_set for b in are_set if trips_of[a] == trips_of[b] and not together(a, b)}
    return replace(
        tripping, indications={each: is_set for each, is_set in indications.items() if each not in clash}
    )


def _agrees(world, tripping, located):
    """A fault of the world may have struck later, while its block was dark."""
    paths = {fault: paths_to(fault, tripping.closed) for fault in world - tripping.healthy}
    are_clear = [switch for switch, is_set in tripping.indications.items() if not is_set]
    paths = {
        fault: own
        for fault, own in paths.items()
        if not any(own and all(switch in path for path in own) for switch in are_clear)
    }
    are_set = tripping.indications.keys() - are_clear
    return all(any(switch in path for own in paths.values() for path in own) for switch in are_set) and all(
        any(_accounts(fault in located, own, switch, tripping) for fault, own in paths.items())
        for switch in tripping.tripped
    )


def _accounts(is_located, paths, switch, tripping):
    """A fault that is only supposed must be the switch's own, with no other trip in between."""
    onward = (path[path.index(switch) + 1 :] for path in paths if switch in path)
    return any(is_located or tripping.tripped.isdisjoint(rest) for rest in onward)
