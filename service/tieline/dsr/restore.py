"""The course of a restoration search: ever wider around the best state, until none is left out."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from tieline.dsr.graph import NO_ARC, ROOT, Graph, heaviest_forest
from tieline.dsr.kernel import UNLIMITED
from tieline.dsr.pickup import OPERATION, Best, Blocks, search_around
from tieline.dsr.problem import Problem
from tieline.dsr.reduced.circuit import Bounds
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.dsr.reduced.topology import OUTSIDE
from tieline.dsr.relief import relief_by_block
from tieline.dsr.stopwatch import Stopwatch
from tieline.grid.arrays import Bools, Floats, Ints
from tieline.grid.flow import Flow
from tieline.grid.topology import components

_WORK = 60_000_000
_SHARE_FOR_RELIEF = 0.1
_MARGIN = 1e-5
# The first proposals get the benefit of the circuit's doubt, since the exact flow will judge them.
_DOUBTS_PU = (0.001,)
_DOUBTS_WITH_CONTROLS_PU = (0.01, 0.005)
# A larger error is that of one state, and a bound that is learnt from it may shut out others that are safe.
_GENERAL_ERROR_PU = 0.01


class Extension(NamedTuple):
    """One more closing, on to a block that is wholly dark. Both fields are by branch."""

    tie: Bools
    onward: Bools
    """The closed switches that lead on from that block."""


class Restoration:
    """Proposes states that feed more than `start` does. Nothing that it feeds is dropped.

    The problem's flow feeds all that could be fed, and `barred` branches stay as they are in `start`.
    """

    def __init__(
        self, problem: Problem, start: Flow, barred: Bools, worth_kw: Floats, stopwatch: Stopwatch
    ) -> None:
        self._problem, self._start, self._stopwatch = problem, start, stopwatch
        reduced = problem.reduced
        self._usable = reduced.operable & reduced.closed_edges(~barred)
        self._present = reduced.closed_edges(start.closed)
        self._circuit = problem.circuit(problem.present)
        self._given = self._circuit.bounds
        self._learnt = Bounds(
            np.zeros_like(self._given.vmin_pu), *(np.full_like(part, UNLIMITED) for part in self._given[1:])
        )
        network = start.grid.network
        self._doubts_pu = (
            _DOUBTS_WITH_CONTROLS_PU if network.regulators or network.capacitor_controls else _DOUBTS_PU
        )
        self._sweep = new_sweep(self._circuit)
        self._start_arcs = heaviest_forest(
            reduced.graph, 1.0 * ~reduced.operable, np.repeat(self._present, 2) & reduced.may_feed
        )
        self._blocks = self._describe_blocks(worth_kw)
        self._refused = np.zeros((0, reduced.edge_count), dtype=bool)
        self._covers_all = self._may_be_misled = False

    @property
    def is_exhaustive(self) -> bool:
        """Whether the last proposal is the best of all states."""
        return self._covers_all and not self._may_be_misled

    def propose(self) -> Bools:
        """The best state that has not been refused, by branch."""
        self._set_bounds()
        blocks = self._blocks
        fed = np.unique(blocks.of_vertex[np.append(ROOT, np.flatnonzero(self._start_arcs != NO_ARC))])
        # A block that is live on some of its phases counts as live, but not as fed.
        worth = max(blocks.worth[fed].sum(), int(blocks.was_live.sum()) * self._live_worth - 1)
        best = Best(self._start_arcs.copy(), self._present.copy(), np.array([worth, 0]), np.array([-np.inf]))
        max_work = _WORK * self._problem.effort / max(1 + len(self._refused) - len(self._doubts_pu), 1)
        # Counting on relief prunes far less, so it waits until there is a good state to beat.
        self._widen(blocks._replace(relief_pu=blocks.relief_pu[:0]), best, int(max_work))
        if blocks.relief_pu.any() and not self._stopwatch.cut_short:
            self._widen(blocks, best, int(_SHARE_FOR_RELIEF * max_work))
        self._proposal = best
        return self._problem.reduced.closed_branches(best.closed, self._start.closed)

    def _widen(self, blocks: Blocks, best: Best, max_work: int) -> None:
        sweep, radius, self._covers_all = self._sweep, 1, False
        sweep.work[0] = 0
        while not self._covers_all and sweep.work[0] <= max_work:
            centre = deepcopy(best)
            self._covers_all = search_around(
                self._circuit, blocks, sweep, centre, best, self._refused, radius, max_work
            )
            if np.array_equal(best.rank, centre.rank):
                radius = 3 * radius if radius > 1 and sweep.work[0] < max_work / 30 else radius + 1
            if not self._covers_all and self._stopwatch.out_of_time():
                break

    def refuse(self, flow: Flow | None) -> None:
        """Rule the last proposal out. Where its exact flow broke a bound, demand that much more there."""
        self._refused = np.vstack([self._refused, self._proposal.closed])
        # What fails with the benefit of the doubt says nothing against the circuit.
        if flow is None or len(self._refused) <= len(self._doubts_pu):
            return
        phase_map, grid, parent_arc = self._problem.phase_map, flow.grid, self._proposal.parent_arc
        solve_tree(self._circuit, parent_arc, self._sweep)
        level, bounds = np.abs(self._sweep.voltage_pu).ravel(), self._learnt
        under, over, overload = self._problem.bounds.split(self._problem.bounds.excess(flow))
        self._may_be_misled |= bool(np.append(under, over).max() > _GENERAL_ERROR_PU)
        # A spur's current falls as its voltage rises.
        in_spur = overload / self._problem.bounds.loading
        in_spur[phase_map.wires] = 0
        for gaps, nodes, sign, limit in (
            (under, grid.gauges.ports.plus, 1, bounds.vmin_pu),
            (in_spur, grid.topology.to_node, 1, bounds.vmin_pu),
            (over, grid.gauges.ports.plus, -1, bounds.vmax_pu),
        ):
            index = phase_map.bus_phase_of_node[nodes[gaps > 0]]
            tighten = np.maximum if sign > 0 else np.minimum
            tighten.at(limit.ravel(), index, level[index] + sign * (gaps[gaps > 0] + _MARGIN))
        relief = np.zeros(phase_map.rated_ratio.shape)
        np.maximum.at(relief.ravel(), phase_map.edge_phase_of_wire, overload[phase_map.wires])
        fed = np.flatnonzero(parent_arc != NO_ARC)
        relief, arcs = relief[parent_arc[fed] >> 1], parent_arc[fed]
        eased = np.abs(self._sweep.current_pu[fed]) / (1 + relief + _MARGIN)
        bounds.current_pu[arcs] = np.where(relief > 0, eased, bounds.current_pu[arcs])

    def extensions(self, flow: Flow) -> list[Extension]:
        reduced, grid, ends = self._problem.reduced, flow.grid, self._blocks.graph.start
        vertices = reduced.vertex_of_bus[grid.nodes.bus[flow.live[:-1] & ~grid.nodes.is_neutral]]
        from_live = np.isin(ends, reduced.block[np.append(ROOT, vertices[vertices != OUTSIDE])])
        to_live = from_live[np.arange(len(ends)) ^ 1]
        usable, edge = np.repeat(self._usable, 2), reduced.edge_of_branch
        return [
            Extension(
                edge == arc >> 1,
                flow.closed & np.isin(edge, np.flatnonzero(usable & (ends == ends[arc ^ 1])) >> 1),
            )
            for arc in np.flatnonzero(usable & reduced.may_feed & from_live & ~to_live)
        ]

    def _set_bounds(self) -> None:
        given, learnt, refusals = self._given, self._learnt, len(self._refused)
        doubt = self._doubts_pu[refusals] if refusals < len(self._doubts_pu) else 0.0
        bounds = Bounds(
            np.maximum(given.vmin_pu - doubt, learnt.vmin_pu),
            np.minimum(given.vmax_pu + doubt, learnt.vmax_pu),
            np.minimum(given.current_pu * (1 + 3 * doubt), learnt.current_pu),
        )
        self._circuit = self._circuit._replace(bounds=bounds)
        # The circuit is calibrated to another state. Its error must not make the start itself unfit.
        parent_arc, sweep = self._start_arcs, self._sweep
        solve_tree(self._circuit, parent_arc, sweep)
        fed = np.flatnonzero(parent_arc != NO_ARC)
        level = np.abs(sweep.voltage_pu[fed])
        bounds.vmin_pu[fed] = np.minimum(bounds.vmin_pu[fed], level)
        bounds.vmax_pu[fed] = np.maximum(bounds.vmax_pu[fed], level)
        bounds.current_pu[parent_arc[fed]] = np.maximum(
            bounds.current_pu[parent_arc[fed]], np.abs(sweep.current_pu[fed])
        )

    def _describe_blocks(self, worth_kw: Floats) -> Blocks:
        reduced, grid = self._problem.reduced, self._start.grid
        block, count = reduced.block, int(reduced.block.max()) + 1
        block_of_bus = np.append(block, count)[reduced.vertex_of_bus]
        live_nodes = self._start.live[:-1] & ~grid.nodes.is_neutral
        was_live = np.bincount(block_of_bus[grid.nodes.bus], live_nodes, count + 1)[:count] > 0
        was_live[0] = True
        # Whole milliwatts keep ties exact. A customer whose load is zero just now still counts for one.
        worth = np.zeros(count + 1, dtype=np.int64)
        np.add.at(
            worth,
            block_of_bus[grid.loads.ports.bus],
            np.maximum(np.round(worth_kw * 1e6), 1).astype(np.int64),
        )
        worth = worth[:count] * ~was_live
        self._live_worth = int(worth.sum()) + 1
        worth[was_live] = self._live_worth

        ends = block[reduced.graph.start]
        arcs = np.flatnonzero(np.repeat(self._usable, 2))
        arcs = arcs[np.argsort(ends[arcs], kind="stable")]
        graph = Graph(ends, np.searchsorted(ends[arcs], np.arange(count + 1)), arcs)
        joined = self._usable & self._present
        section = components(count, ends[::2][joined], ends[1::2][joined])

        inside = np.flatnonzero(reduced.edge_of_branch != OUTSIDE)
        switches = (grid.network.branches[k].switch for k in inside.tolist())
        toil = np.zeros(reduced.edge_count, dtype=np.int64)
        np.add.at(
            toil, reduced.edge_of_branch[inside], [OPERATION + bool(s and not s.remote) for s in switches]
        )
        section_count = len(np.unique(section[~was_live]))
        urgency, relief_pu = self._urgency(graph, was_live), relief_by_block(self._circuit, block)
        return Blocks(block, graph, worth, was_live, section_count, urgency, self._present, toil, relief_pu)

    def _urgency(self, graph: Graph, was_live: Bools) -> Ints:
        """How many switches lie between the dark and each block, or the nearest block that it feeds.

        Deciding near the dark first lets the bounds cut off the changes elsewhere that make no difference.
        """
        count = len(was_live)
        tails, heads = graph.start[graph.leaving], graph.start[graph.leaving ^ 1]
        onward = tails != 0
        links = sp.csr_array((np.ones(onward.sum()), (tails[onward], heads[onward])), shape=(count, count))
        distance = dijkstra(links, indices=np.flatnonzero(~was_live), min_only=True, unweighted=True)
        urgency = np.minimum(distance, count).astype(np.int64)
        feeds = self._start_arcs[self._start_arcs != NO_ARC]
        feeds = feeds[self._circuit.operable[feeds >> 1]]
        while True:
            before = urgency.copy()
            np.minimum.at(urgency, graph.start[feeds], urgency[graph.start[feeds ^ 1]])
            if np.array_equal(urgency, before):
                return urgency
