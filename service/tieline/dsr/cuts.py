"""What later proposals must avoid: states that were refused, and arcs that led to such states."""

import numpy as np

from tieline.dsr.exchange.walk import served_by
from tieline.dsr.problem import Problem
from tieline.dsr.reduced.circuit import Circuit, parent_arcs_of
from tieline.grid.arrays import Bools
from tieline.grid.flow.backfeed import is_fed_backwards, turned_round
from tieline.grid.flow.exact import Flow


class Cuts:
    """States are given as closed edges."""

    def __init__(self, problem: Problem) -> None:
        self._problem, reduced = problem, problem.reduced
        self.refused: list[Bools] = []
        self.barred: Bools = np.zeros(2 * reduced.edge_count, dtype=bool)
        """By arc."""
        self._failed_closings: set[bytes] = set()
        self._arcs = np.arange(len(self.barred))
        self._starts_dark = reduced.is_dark[reduced.graph.start[self._arcs]]
        self._ends_live = ~self._starts_dark[self._arcs ^ 1]

    def transfers(self) -> Bools:
        """The arcs that would feed what has supply in another way than it is fed now."""
        present = parent_arcs_of(self._problem.reduced, self._problem.switching.present)
        return self._ends_live & ~np.isin(self._arcs, present)

    def bar_unreachable(self, state: Bools, flow: Flow, unsafe_ties: Bools) -> None:
        """Bar what most likely kept the state from having a safe sequence. `unsafe_ties` is by branch."""
        problem = self._problem
        closing = np.repeat(state & ~problem.switching.present, 2)
        self.barred |= np.isin(self._arcs >> 1, problem.reduced.edge_of_branch[unsafe_ties])
        self.barred |= closing & self._starts_dark & self._ends_live
        self.bar_turning(flow)
        # A second failure of the same closings is the first again, with some empty spur left off.
        if problem.is_restoration and closing.tobytes() in self._failed_closings:
            self.barred |= closing & self._ends_live
        self._failed_closings.add(closing.tobytes())

    def bar_turning(self, refused: Flow) -> None:
        """No later state feeds backwards a one-way regulator that this one turns round."""
        for regulator in turned_round(refused.grid, refused.closed):
            if not is_fed_backwards(refused.grid, self._problem.present.closed, regulator):
                self.barred |= self._problem.reduced.arcs_turning(regulator)

    def is_barred(self, circuit: Circuit, state: Bools) -> bool:
        if not self.barred.any():
            return False
        parent_arc = parent_arcs_of(circuit, state)
        return bool(self.barred[parent_arc[served_by(circuit, parent_arc) & ~circuit.stiff]].any())
