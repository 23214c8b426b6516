"""The course of a search over the radial states of a circuit.

Where no limit binds it is soon over: kicks find the least loss, and enumeration the shortest restoration.
Where one does, annealing takes over.
"""

from collections.abc import Callable, Sequence
from itertools import count
from math import ceil
from typing import NamedTuple

import numpy as np

from tieline.dsr.exchange.annealing import Schedule, anneal
from tieline.dsr.exchange.descent import descend
from tieline.dsr.exchange.enumeration import enumerate_restorations
from tieline.dsr.exchange.kicks import kick_and_descend
from tieline.dsr.exchange.loops import ONE_OPERATION, OPERATIONS, Switching
from tieline.dsr.exchange.pool import new_pool, states_in
from tieline.dsr.exchange.walk import (
    BREACH,
    BREACHING,
    COLLAPSE,
    COST,
    KEY,
    NOW,
    VIOLATING,
    Walk,
    new_walk,
    served_by,
)
from tieline.dsr.graph import NO_ARC, edges_of, heaviest_forest
from tieline.dsr.reduced.circuit import Circuit, parent_arcs_of
from tieline.grid.arrays import Bools, Ints

# The sweep's own rounding, as a share of the cost.
_SAME_COST = 2e-6
# As a share of the cost: more than a dispatch of its own is likely to gain a state.
_RIVAL_COST = 0.01
# A round of kicks. Many short ones beat one long one, since each starts from the currents of the best state.
_SHAKES, _KICKS_PER_TIE = 100, 2
# Rounds end after one in vain for this many ties. Then generated networks of 60 ties are within 0.01 %.
_TIES_PER_VAIN_ROUND = 4
_DESCENTS = 4
# Each exchange more multiplies the states by some hundreds.
_ENUMERATED_EXCHANGES = 2
# Work is counted in vertex phases swept, of which a million take about 25 ms.
_DESCENT_WORK_PER_VERTEX = 750
_KICKING_WORK = 12_000_000
_ENUMERATION_WORK = 6_000_000
# Several short runs miss the best state less often than one long one.
_RUNS = 6
_WORK_PER_RUN = 8_000_000
_MOVES_PER_SQUARED_SWITCH = 3


class _Aim(NamedTuple):
    """What a run of annealing weighs, beside its first temperature, and its shares of the budget."""

    per_block: float
    """The load of a mean dark block."""
    coldest: float
    max_breach: float
    moves: float
    length: float


# Chosen on the hard faults of mv_oberrhein. Load moves freely at first, and so many operations with it:
# counted from the present state, and from that of least loss.
_CHEAP_OPERATIONS, _HELD_OPERATIONS = 20, 6
_FOR_LOAD = _Aim(per_block=0.7, coldest=0.1, max_breach=8.0, moves=1.0, length=1.0)
_FOR_OPERATIONS = _Aim(per_block=3.0, coldest=0.2, max_breach=30.0, moves=0.5, length=0.5)
# With no load at stake, the first temperature is each of these shares of the cost in turn.
_WARMEST_COSTS = (0.01, 0.05, 0.25, 1.0)
_FOR_COST = _Aim(per_block=1.0, coldest=0.2, max_breach=1.0, moves=0.3, length=0.02)


class Search:
    """States are given as closed edges. Effort 0 only descends."""

    def __init__(
        self, circuit: Circuit, switching: Switching, refused: Sequence[Bools], seed: int, effort: float
    ) -> None:
        self._circuit, self._switching, self._effort = circuit, switching, effort
        self._walk = new_walk(circuit, switching, [parent_arcs_of(circuit, state) for state in refused], seed)
        self._present = parent_arcs_of(circuit, switching.present)
        self._descent_work = int(
            max(effort, 1) * (2000 + circuit.demand.power_pu.size) * _DESCENT_WORK_PER_VERTEX
        )
        descend(circuit, self._walk, self._present, 0)
        self._cost_scale = abs(self._walk.totals[NOW, COST]) * switching.objective_weight + 1e-9
        self.without_limits: Bools | None = None
        """The best state that the kicks found."""
        self._least_cost, self._is_settled = np.inf, False

    def best_states(self, starts: Sequence[Bools], out_of_time: Callable[[], bool]) -> list[Bools]:
        """The best first."""
        trees = [parent_arcs_of(self._circuit, start) for start in starts if self._is_allowed(start)]
        is_restoration = self._switching.objective_weight < 1
        operation_pu = self._switching.price_pu * ONE_OPERATION
        is_settled = self._enumerate(trees) if is_restoration else self._kick([*trees, self._present])
        if not is_settled:
            for run in range(int(np.ceil(_RUNS * self._effort**0.5))):
                if out_of_time():
                    break
                if is_restoration:
                    start = self._best() if run % 2 else self._present
                    if run % 3:
                        self._anneal_about_least_loss(start, _HELD_OPERATIONS * operation_pu)
                    else:
                        self._anneal(self._walk, start, _FOR_LOAD, _CHEAP_OPERATIONS * operation_pu)
                    self._anneal(self._walk, self._best(), _FOR_OPERATIONS, operation_pu)
                else:
                    for share in _WARMEST_COSTS:
                        self._anneal(self._walk, self._best(), _FOR_COST, share * self._cost_scale)
            for start in (self._best(), self._present)[: 1 + is_restoration]:
                descend(self._circuit, self._walk, self._block_by_block(start), self._descent_work)
        return [state & ~self._circuit.is_fictitious for state in self._states()]

    def rival_count(self) -> int:
        """How many states, with the best, come close to it."""
        ranks = self._walk.pool.ranks
        return int((ranks - ranks[0] <= [1e-3, 0, _RIVAL_COST * self._cost_scale]).all(axis=1).sum())

    def unhurried(self, starts: Sequence[Bools]) -> list[Bools]:
        """The best states that kicks and descents find, for a time that later runs will look at again."""
        self._kick([parent_arcs_of(self._circuit, start) for start in starts] + [self._present])
        return [state & ~self._circuit.is_fictitious for state in self._states()]

    def _kick(self, starts: list[Ints]) -> bool:
        """Returns whether the best state keeps every limit."""
        circuit, walk, ties = self._circuit, self._walk, len(self._walk.tree.ties)
        for start in starts:
            descend(circuit, walk, start, 0)
        last_work = walk.sweep.work[0] + _KICKING_WORK * self._effort
        in_vain, is_brief = 0, self._effort < 1
        for turn in count():
            pool, before = new_pool(_DESCENTS, ties, np.zeros(0)), walk.pool.keys[0]
            shakes = 0 if is_brief or (turn and not in_vain) else _SHAKES
            kicks = ceil(_KICKS_PER_TIE * ties * min(5 * self._effort, 1))
            kick_and_descend(circuit, walk, pool, self._best(), shakes, kicks)
            # Under a load that no state can carry, costs are not numbers and the pool stays empty.
            for state in states_in(pool, len(circuit.operable), _SAME_COST * self._cost_scale):
                self._descend_from_kicked(state)
            in_vain = in_vain + 1 if walk.pool.keys[0] == before else 0
            if in_vain > self._effort * ties / _TIES_PER_VAIN_ROUND or (
                turn and walk.sweep.work[0] > last_work
            ):
                break
        for start in () if self._is_settled else starts:
            descend(circuit, walk, start, self._descent_work)
        return self._is_settled

    def _descend_from_kicked(self, state: Bools) -> None:
        """The cheapest of them all is the best without limits. If it keeps them, nothing is left to find."""
        circuit, walk, tree = self._circuit, self._walk, parent_arcs_of(self._circuit, state)
        descend(circuit, walk, tree, 0)
        cost = walk.totals[NOW, COST] + self._switching.price_pu * walk.tree.counters[OPERATIONS]
        if walk.totals[NOW, BREACH] < COLLAPSE and cost < self._least_cost:
            self._least_cost, self.without_limits = cost, state & ~circuit.is_fictitious
            is_refused = walk.totals[NOW, KEY] in walk.pool.refused
            self._is_settled = not (is_refused or walk.totals[NOW, [BREACHING, VIOLATING]].any())
        descend(circuit, walk, tree, self._descent_work)

    def _enumerate(self, starts: list[Ints]) -> bool:
        """Returns whether a whole restoration was found that no other beats."""
        circuit, walk = self._circuit, self._walk
        real_arcs = circuit.may_feed & ~np.repeat(circuit.is_fictitious, 2)
        reached = heaviest_forest(circuit.graph, np.zeros(len(circuit.operable)), real_arcs)[1:] != NO_ARC
        out_of_reach = int(self._switching.worth[1:][~reached].sum())
        last_work = walk.sweep.work[0] + _ENUMERATION_WORK * self._effort
        sections = circuit.is_fictitious[self._present[1:][reached] >> 1].sum()
        for operations in range(1, sections + 2 * _ENUMERATED_EXCHANGES + 1):
            work = int(last_work - walk.sweep.work[0])
            is_complete, found = enumerate_restorations(
                circuit, walk, self._present, out_of_reach, operations, work
            )
            if is_complete and found:
                return True
            if not is_complete:
                break
        for start in starts:
            descend(circuit, walk, start, self._descent_work)
        return False

    def _anneal(self, walk: Walk, start: Ints, aim: _Aim, warmest_pu: float) -> None:
        """`warmest_pu` is the cost that weighs as much as the first temperature."""
        circuit, switching = self._circuit, self._switching
        length = aim.length * self._effort**0.5
        moves = _MOVES_PER_SQUARED_SWITCH * (circuit.operable & ~circuit.is_fictitious).sum() ** 2
        dark_worth = switching.worth[~served_by(circuit, self._present)]
        blocks = max(min(np.count_nonzero(dark_worth), circuit.is_fictitious.sum()), 1)
        per_worth = aim.per_block / max(dark_worth.sum() / blocks, 1)
        work = int(length * _WORK_PER_RUN) + 1
        moves = int(self._effort**0.5 * moves * aim.moves) + 1
        schedule = Schedule(per_worth, 1 / warmest_pu, aim.coldest, aim.max_breach, moves, work)
        anneal(circuit, walk, start, schedule)
        descend(circuit, walk, walk.tree.parent_arc.copy(), work // 2)

    def _anneal_about_least_loss(self, start: Ints, warmest_pu: float) -> None:
        """With operations counted from the state of least loss, where every feeder has most room.

        Counted from the present state, a far transfer that only makes room for the next is soon taken back.
        """
        circuit, switching, walk = self._circuit, self._switching, self._walk
        ties, free = len(walk.tree.ties), switching._replace(objective_weight=1.0, price_pu=0.0)
        pools = [new_pool(size, ties, walk.pool.refused) for size in (1, 1, _DESCENTS)]
        kick_and_descend(
            circuit, walk._replace(switching=free, pool=pools[0]), pools[1], start, _SHAKES // 3, ties
        )
        for least_loss in states_in(pools[1], len(circuit.operable), 0):
            anchor = least_loss & ~circuit.is_fictitious
            about = walk._replace(switching=switching._replace(present=anchor), pool=pools[2])
            self._anneal(about, parent_arcs_of(circuit, anchor), _FOR_LOAD, warmest_pu)
        for state in states_in(pools[2], len(circuit.operable), 0):
            descend(
                circuit,
                walk,
                self._adopted(parent_arcs_of(circuit, state & ~circuit.is_fictitious), start),
                0,
            )

    def _block_by_block(self, start: Ints) -> Ints:
        """The end of a descent in which each dark block hangs alone, so that an exchange picks up one."""
        circuit, switching = self._circuit, self._switching
        if served_by(circuit, start).all():
            return start
        parted = self._with_dark_switches(start, ~circuit.operable)
        # An empty block is worth a little, since it may be the way to one that is not.
        walk = new_walk(circuit, switching._replace(present=parted, worth=switching.worth + 1), [], 0)
        descend(circuit, walk, parent_arcs_of(circuit, parted), self._descent_work)
        return self._adopted(walk.tree.parent_arc, start)

    def _adopted(self, tree: Ints, otherwise: Ints) -> Ints:
        """The state of a walk that counted operations from elsewhere, if they are not too many from here."""
        state = self._with_dark_switches(tree, self._switching.present)
        return parent_arcs_of(self._circuit, state) if self._is_allowed(state) else otherwise

    def _with_dark_switches(self, tree: Ints, closed: Bools) -> Bools:
        """The tree's real edges, with those between unserved vertices as in `closed`."""
        circuit = self._circuit
        is_dark = ~served_by(circuit, tree)[circuit.graph.start]
        return (
            np.where(is_dark[::2] & is_dark[1::2], closed, edges_of(tree, len(closed)))
            & ~circuit.is_fictitious
        )

    def _is_allowed(self, state: Bools) -> bool:
        is_usable = self._circuit.may_feed.reshape(-1, 2).any(axis=1) | self._switching.present
        cost = self._switching.cost[state != self._switching.present].sum()
        return bool(cost <= self._switching.max_cost and is_usable[state].all())

    def _states(self) -> list[Bools]:
        return states_in(self._walk.pool, len(self._circuit.operable), _SAME_COST * self._cost_scale)

    def _best(self) -> Ints:
        best = self._states()[:1]
        return (
            parent_arcs_of(self._circuit, best[0] & ~self._circuit.is_fictitious) if best else self._present
        )
