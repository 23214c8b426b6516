"""Moving the open point of a loop, and what that saves while the injections stay fixed.

Closing an open edge (a tie) makes a loop. Opening the arc that feeds a vertex on one of its two sides hands
that vertex's current J to the other side, and changes the objective by

    Jᴴ W J + 2 Re Jᴴ (D_other − D_own),

where W sums the weights around the loop, and D sums weight · current down each side.
"""

from typing import NamedTuple

import numpy as np

from tieline.dsr.graph import NO_ARC, ROOT
from tieline.dsr.kernel import inner
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import Sweep
from tieline.grid.arrays import Bools, Complexes, Floats, Ints


class Tree(NamedTuple):
    """A radial state that can be changed one loop at a time."""

    parent_arc: Ints
    current_pu: Complexes
    """Into each vertex, with the injections fixed."""
    ties: Ints
    """The open edges."""
    place: Ints
    """For each edge its position in `ties`, or −1."""
    present: Bools
    """The edges that are closed before any switching."""
    operations: Ints
    """Two counters: the edges that differ from `present`, and the most that may."""


class Loop(NamedTuple):
    """The loop of the tie that was traced last, and the moves that it allows."""

    sides: Ints
    """The vertices from the tie's tail, and from its head, up to where the two paths meet."""
    lengths: Ints
    stamps: Ints
    weight: Floats
    drops: Complexes
    move_side: Ints
    move_depth: Ints
    move_change: Floats


def new_tree(circuit: Circuit, present: Bools, max_operations: int) -> tuple[Tree, Loop]:
    vertex_count, phases = circuit.demand.voltage_pu.shape

    def integers(*shape: int) -> Ints:
        return np.zeros(shape, dtype=np.int64)

    tree = Tree(
        integers(vertex_count),
        np.zeros((vertex_count, phases), dtype=complex),
        integers(len(present) - vertex_count + 1),
        integers(len(present)),
        present,
        np.array([0, max_operations]),
    )
    loop = Loop(
        integers(2, vertex_count + 1),
        integers(2),
        integers(vertex_count + 1),
        np.zeros((phases, phases)),
        np.zeros((2, phases), dtype=complex),
        integers(vertex_count),
        integers(vertex_count),
        np.zeros(vertex_count),
    )
    return tree, loop


@inner
def plant(circuit: Circuit, tree: Tree, parent_arc: Ints, sweep: Sweep) -> None:
    """Set the tree to a state, with the currents that the sweep has just solved for it."""
    for edge in range(len(tree.place)):
        tree.place[edge] = 0
    for vertex in range(len(parent_arc)):
        tree.parent_arc[vertex] = parent_arc[vertex]
        if parent_arc[vertex] != NO_ARC:
            tree.place[parent_arc[vertex] >> 1] = -1
        for phase in range(tree.current_pu.shape[1]):
            tree.current_pu[vertex, phase] = 0 if circuit.stiff[vertex] else sweep.current_pu[vertex, phase]
    count = tree.operations[0] = 0
    for edge in range(len(tree.place)):
        tree.operations[0] += tree.present[edge] == (tree.place[edge] == 0)
        if tree.place[edge] == 0:
            tree.ties[count], tree.place[edge] = edge, count
            count += 1


@inner
def trace(circuit: Circuit, tree: Tree, loop: Loop, tie: int) -> None:
    """Climb from both ends in turn, so that the work is the loop's length and not the tree's depth."""
    start, stamps, sides = circuit.graph.start, loop.stamps, loop.sides
    stamps[-1] += 1
    stamp = stamps[-1]
    sides[0, 0], sides[1, 0] = start[2 * tie], start[2 * tie + 1]
    loop.lengths[0] = loop.lengths[1] = 0
    stamps[sides[0, 0]] = stamp
    side = 1
    while stamps[sides[side, loop.lengths[side]]] != stamp:
        stamps[sides[side, loop.lengths[side]]] = stamp
        if sides[1 - side, loop.lengths[1 - side]] != ROOT:
            side = 1 - side
        loop.lengths[side] += 1
        sides[side, loop.lengths[side]] = start[tree.parent_arc[sides[side, loop.lengths[side] - 1]]]
    while sides[1 - side, loop.lengths[1 - side]] != sides[side, loop.lengths[side]]:
        loop.lengths[1 - side] -= 1


@inner
def added_operations(tree: Tree, closing: int, opening: int) -> int:
    return (-1 if tree.present[closing] else 1) + (1 if tree.present[opening] else -1)


@inner
def list_moves(circuit: Circuit, tree: Tree, loop: Loop, tie: int, operation_cost: float) -> int:
    """Trace a tie's loop and price each switch that could open in its place. Returns how many can."""
    trace(circuit, tree, loop, tie)
    weight, current, phases = circuit.lines.weight, tree.current_pu, tree.current_pu.shape[1]
    for phase in range(phases):
        loop.drops[0, phase] = loop.drops[1, phase] = 0
        for other in range(phases):
            around = weight[2 * tie, phase, other]
            for side in range(2):
                drop = 0j
                for depth in range(loop.lengths[side]):
                    vertex = loop.sides[side, depth]
                    own = weight[tree.parent_arc[vertex] & ~1, phase, other]
                    around += own
                    drop += own * current[vertex, other]
                loop.drops[side, phase] += drop
            loop.weight[phase, other] = around

    count = 0
    for side in range(2):
        turned = 2 * tie + 1 - side
        for depth in range(loop.lengths[side]):
            if not circuit.may_feed[turned]:
                break
            vertex = loop.sides[side, depth]
            turned = tree.parent_arc[vertex] ^ 1
            added = added_operations(tree, tie, turned >> 1)
            if not circuit.operable[turned >> 1] or (
                added > 0 and tree.operations[0] + added > tree.operations[1]
            ):
                continue
            change = operation_cost * added
            for phase in range(phases):
                pull = 2 * (loop.drops[1 - side, phase] - loop.drops[side, phase])
                for other in range(phases):
                    pull += loop.weight[phase, other] * current[vertex, other]
                change += (current[vertex, phase].conjugate() * pull).real
            loop.move_side[count], loop.move_depth[count], loop.move_change[count] = side, depth, change
            count += 1
    return count


@inner
def exchange(circuit: Circuit, tree: Tree, loop: Loop, tie: int, side: int, depth: int) -> int:
    """Close the traced tie, and open the arc that feeds the vertex at `depth` on `side`. Returns its edge."""
    current, own, other = tree.current_pu, loop.sides[side], loop.sides[1 - side]
    for phase in range(current.shape[1]):
        moved = current[own[depth], phase]
        for k in range(loop.lengths[1 - side]):
            current[other[k], phase] += moved
        for k in range(depth + 1, loop.lengths[side]):
            current[own[k], phase] -= moved
        for k in range(depth, 0, -1):
            current[own[k], phase] = moved - current[own[k - 1], phase]
        current[own[0], phase] = moved

    opened = tree.parent_arc[own[depth]] >> 1
    for k in range(depth, 0, -1):
        tree.parent_arc[own[k]] = tree.parent_arc[own[k - 1]] ^ 1
    tree.parent_arc[own[0]] = 2 * tie + 1 - side
    tree.operations[0] += added_operations(tree, tie, opened)
    tree.ties[tree.place[tie]] = opened
    tree.place[opened], tree.place[tie] = tree.place[tie], -1
    return opened


@inner
def exchange_edges(circuit: Circuit, tree: Tree, loop: Loop, closing: int, opening: int) -> None:
    trace(circuit, tree, loop, closing)
    for side in range(2):
        for depth in range(loop.lengths[side]):
            if tree.parent_arc[loop.sides[side, depth]] >> 1 == opening:
                exchange(circuit, tree, loop, closing, side, depth)
                return
