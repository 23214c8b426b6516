"""The methods that the paper compares itself with. Each takes a network and returns its closed branches.

They use Tieline's power flow where their authors used their own, and leave generators at their given output.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from pyscipopt import Model, quicksum

from tests.formats.helpers import sound_exchanges
from tests.oracles.balanced import Case
from tieline.errors import ConvergenceError
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import SwitchState, solve_flow


def loss_kw(network, closed):
    try:
        return solve_flow(compile_grid(network), closed).loss_kw
    except ConvergenceError:
        return np.inf


def exhaustive(network):
    if network.balanced:
        case = Case.of(network)
        return case.radial_states[case.solve_radial(case.radial_states)[0].argmin()]
    topology = compile_grid(network).topology
    choices = combinations(np.flatnonzero(topology.is_switch), (~topology.closed_as_given).sum())
    states = (~np.isin(np.arange(len(network.branches)), opened) for opened in choices)
    return min((s for s in states if topology.supply(s)[0].all()), key=lambda state: loss_kw(network, state))


def p1(network, limit_s=120):
    """The paper's mixed-integer quadratic program, with loads as fixed currents, by SCIP."""
    grid = compile_grid(network)
    wires, topology = grid.conductors, grid.topology
    linear = SwitchState(grid, topology.closed_as_given).solve_linear(grid.nominal_powers)
    drawn = np.zeros(grid.nodes.count + 1, dtype=complex)
    np.add.at(drawn, topology.to_node, linear.current_pu)
    np.subtract.at(drawn, topology.from_node, linear.current_pu)
    model, max_pu = Model(), np.abs(drawn[:-1]).sum()
    model.hideOutput()

    closed, parents = [], [[] for _ in network.buses]
    for branch, ends in enumerate(zip(topology.from_bus, topology.to_bus, strict=True)):
        directions = [model.addVar(vtype="B") for _ in ends]
        closed.append(quicksum(directions))
        model.addCons(closed[-1] <= 1 if topology.is_switch[branch] else closed[-1] == 1)
        for bus, direction in zip(ends, directions, strict=True):
            parents[bus].append(direction)
    for bus, feeds in enumerate(parents):
        model.addCons(quicksum(feeds) == int(bus not in topology.source_bus))

    resistance, losses = wires.z_pu.real.toarray(), []
    for part in (np.real, np.imag):
        current = [model.addVar(lb=-max_pu, ub=max_pu) for _ in range(wires.count)]
        for node in range(grid.nodes.count):
            arriving = quicksum(current[k] for k in np.flatnonzero(topology.to_node == node))
            leaving = quicksum(current[k] for k in np.flatnonzero(topology.from_node == node))
            model.addCons(arriving - leaving == part(drawn[node]))
        for branch in range(len(closed)):
            own = range(wires.count)[wires.of(branch)]
            losses.append(model.addVar())
            model.addCons(
                losses[-1]
                >= quicksum(1000 * resistance[j, k] * current[j] * current[k] for j in own for k in own)
            )
            for k in own:
                model.addCons(current[k] <= max_pu * closed[branch])
                model.addCons(current[k] >= -max_pu * closed[branch])
    model.setObjective(quicksum(losses))
    model.setParams({"limits/time": limit_s, "limits/gap": 1e-4, "timing/clocktype": 1})
    model.optimize()
    return np.array([model.getVal(state) > 0.5 for state in closed])


def baran_wu(network):
    """From the state as given, make the best branch exchange until none gains."""
    closed = compile_grid(network).topology.closed_as_given
    while True:
        trials = [_toggled(closed, *pair) for pair in sound_exchanges(network, closed)]
        best = min(trials, key=lambda state: loss_kw(network, state))
        if loss_kw(network, best) >= loss_kw(network, closed) - 1e-6:
            return closed
        closed = best


def shirmohammadi(network):
    """From the full mesh, open the switch that carries least when the lines have resistance alone."""
    branches = (
        replace(b, z_ohm=tuple(tuple(z.real + 0j for z in line) for line in b.z_ohm))
        for b in network.branches
    )
    grid = compile_grid(replace(network, branches=tuple(branches)))

    def min_current(closed, openable):
        current2 = np.bincount(grid.conductors.owner, np.abs(solve_flow(grid, closed).current_pu) ** 2)
        return min(openable, key=current2.item)

    return _open_one_by_one(network, min_current)


def gomes(network):
    """From the full mesh, open the switch whose opening raises the loss least."""
    return _open_one_by_one(
        network, lambda closed, openable: min(openable, key=lambda k: loss_kw(network, _toggled(closed, k)))
    )


def _open_one_by_one(network, choose):
    topology = compile_grid(network).topology
    closed = np.ones(len(network.branches), dtype=bool)
    while not topology.is_radial(closed):
        switches = np.flatnonzero(closed & topology.is_switch)
        closed[choose(closed, [k for k in switches if topology.supply(_toggled(closed, k))[0].all()])] = False
    return closed


def _toggled(closed, *branches):
    return closed ^ np.isin(np.arange(len(closed)), branches)
