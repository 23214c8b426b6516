"""Exact answers on balanced networks by brute force, with a power flow that shares no code with Tieline's."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numba import njit


@dataclass(frozen=True)
class Case:
    """Per unit on 1 MVA. Bus 0 stands for all the sources, at 1 pu. Every branch is a switch."""

    names: list
    tails: np.ndarray
    heads: np.ndarray
    z_pu: np.ndarray
    closed: np.ndarray
    load_pu: np.ndarray

    @staticmethod
    def of(network):
        sources = {source.bus for source in network.sources}
        others = [bus.id for bus in network.buses if bus.id not in sources]
        number = dict.fromkeys(sources, 0) | {name: k for k, name in enumerate(others, 1)}
        base_ohm = {bus.id: bus.base_kv**2 for bus in network.buses}
        load_pu = np.zeros(len(others) + 1, dtype=complex)
        for load in network.loads:
            load_pu[number[load.bus]] += complex(load.legs[0].p_kw, load.legs[0].q_kvar) / 1000
        branches = network.branches
        return Case(
            [branch.id for branch in branches],
            np.array([number[branch.from_bus] for branch in branches]),
            np.array([number[branch.to_bus] for branch in branches]),
            np.array([branch.z_ohm[0][0] / base_ohm[branch.to_bus] for branch in branches], dtype=complex),
            np.array([branch.closed for branch in branches]),
            load_pu,
        )

    def with_open(self, names):
        return replace(self, closed=~np.isin(self.names, list(names)))

    def open_names(self, closed):
        return {name for name, is_closed in zip(self.names, closed, strict=True) if not is_closed}

    @cached_property
    def radial_states(self):
        """Each as its closed branches."""
        count = len(self.names)
        opened = np.array(list(combinations(range(count), count - len(self.load_pu) + 1)))
        states = np.ones((len(opened), count), dtype=bool)
        np.put_along_axis(states, opened, False, axis=1)
        return states[_spans(states, self.tails, self.heads, len(self.load_pu))]

    def solve_radial(self, states, load_pu=None):
        """The loss in kW and the lowest voltage of each state. A state with no solution has voltage 0."""
        load_pu = self.load_pu if load_pu is None else load_pu
        return _solve_all(np.atleast_2d(states), self.tails, self.heads, self.z_pu, load_pu)

    def solve(self, closed):
        """The voltages (0 if dead) and currents of any state, by iteration on the impedance matrix."""
        live = np.isin(
            np.arange(len(self.load_pu)), _walk(closed, self.tails, self.heads, len(self.load_pu))[0]
        )
        incidence = np.zeros((len(closed), len(live)))
        incidence[np.arange(len(closed)), self.tails] = 1
        incidence[np.arange(len(closed)), self.heads] -= 1
        admittance = incidence.T @ ((closed / self.z_pu)[:, None] * incidence)
        fed = np.flatnonzero(live)[1:]
        impedance, voltage = np.linalg.inv(admittance[np.ix_(fed, fed)]), live.astype(complex)
        for _ in range(60):
            voltage[fed] = 1 - impedance @ (self.load_pu[fed] / voltage[fed]).conj()
        return voltage, closed * (incidence @ voltage) / self.z_pu

    def loss_kw(self, closed):
        return 1000 * self.z_pu.real @ np.abs(self.solve(closed)[1]) ** 2

    def best_restoration(self, faulted, vmin_pu):
        """The most load in kW that can be served without dropping any, and the fewest operations for it."""
        usable = ~np.isin(self.names, list(faulted))
        present = self.closed & usable
        must = np.isin(
            np.arange(len(self.load_pu)), _walk(present, self.tails, self.heads, len(self.load_pu))[0]
        )
        best = np.array([-1.0, 0.0])
        fed = np.arange(len(must)) == 0
        data = (self.tails, self.heads, self.z_pu, self.load_pu, present, must, vmin_pu)
        _enumerate(np.zeros_like(usable), usable, fed, best, data)
        return 1000 * best[0], int(best[1])


@njit(cache=True)
def _walk(closed, tails, heads, bus_count):
    """The buses that the source reaches, parents first, and the branch to each."""
    order, via = [0], np.full(bus_count, -1)
    seen = np.arange(bus_count) == 0
    grew = True
    while grew:
        grew = False
        for k in range(len(closed)):
            if closed[k] and seen[tails[k]] != seen[heads[k]]:
                bus = heads[k] if seen[tails[k]] else tails[k]
                seen[bus], via[bus], grew = True, k, True
                order.append(bus)
    return np.array(order), via


@njit(cache=True)
def _spans(states, tails, heads, bus_count):
    return np.array([len(_walk(state, tails, heads, bus_count)[0]) == bus_count for state in states])


@njit(cache=True, error_model="numpy")
def _solve_tree(closed, tails, heads, z_pu, load_pu):
    """Baran and Wu's equations in powers and squared voltages."""
    order, via = _walk(closed, tails, heads, len(load_pu))
    level, current2, received = np.ones(len(load_pu)), np.zeros(len(load_pu)), load_pu.copy()
    loss = 0.0
    for _ in range(200):
        received[:] = load_pu
        before, loss = loss, 0.0
        for bus in order[:0:-1]:
            k = via[bus]
            current2[bus] = (received[bus].real ** 2 + received[bus].imag ** 2) / level[bus]
            received[tails[k] + heads[k] - bus] += received[bus] + z_pu[k] * current2[bus]
            loss += z_pu[k].real * current2[bus]
        for bus in order[1:]:
            k, z = via[bus], z_pu[via[bus]]
            drop = 2 * (z.real * received[bus].real + z.imag * received[bus].imag)
            level[bus] = level[tails[k] + heads[k] - bus] - drop - (z.real**2 + z.imag**2) * current2[bus]
            if level[bus] < 0.4:
                return 1e9, 0.0
        if abs(loss - before) < 1e-10:
            break
    return 1000 * loss, np.sqrt(level.min())


@njit(cache=True)
def _solve_all(states, tails, heads, z_pu, load_pu):
    results = np.empty((2, len(states)))
    for k in range(len(states)):
        results[0, k], results[1, k] = _solve_tree(states[k], tails, heads, z_pu, load_pu)
    return results


@njit
def _enumerate(tree, allowed, fed, best, data):
    """Every tree from the source that holds the voltage, which more load can only lower."""
    tails, heads, z_pu, load_pu, present, must, vmin_pu = data
    reached = _walk(allowed, tails, heads, len(fed))[0]
    reach_pu = load_pu[reached].real.sum()
    if must[reached].sum() < must.sum() or reach_pu < best[0] - 1e-9:
        return 0
    operations = (tree & ~present).sum() + (present & ~tree & (~allowed | (fed[tails] & fed[heads]))).sum()
    if reach_pu < best[0] + 1e-9 and operations >= best[1]:
        return 0
    frontier = np.flatnonzero(allowed & (fed[tails] != fed[heads]))
    if len(frontier) == 0:
        best[0], best[1] = reach_pu, operations
        return 0
    k = frontier[0]
    bus = heads[k] if fed[tails[k]] else tails[k]
    tree[k] = fed[bus] = True
    if _solve_tree(tree, tails, heads, z_pu, load_pu)[1] >= vmin_pu:
        _enumerate(tree, allowed, fed, best, data)
    tree[k] = fed[bus] = allowed[k] = False
    _enumerate(tree, allowed, fed, best, data)
    allowed[k] = True
    return 0
