"""The last stage: SCA on a chosen topology, for the output of the dispatchable generators."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reduced.circuit import output_ranges
from tieline.dsr.socp.program import relax
from tieline.errors import ConvergenceError
from tieline.grid.arrays import Floats
from tieline.grid.flow import Flow, SwitchState
from tieline.grid.limits import Limits

_MAX_ROUNDS = 8
_MAX_STARTED_ALONE = 4
_SETTLED = 2e-3
# The program aims this far inside a limit, so that the exact flow lands on the right side of it.
_VOLTAGE_MARGIN_PU = 2e-5
_LOADING_MARGIN = 2e-4


def dispatch_rounds(problem: Problem, flow: Flow, limits: Limits) -> Iterator[Flow]:
    """The exact flow after each round.

    A convex range cannot hold both "off" and a least output. So the rounds run with each choice of units.
    """
    if any(unit.dispatch for unit in flow.grid.network.generators):
        for available_kw in _commitments(problem.present):
            yield from _rounds(problem, flow, limits, available_kw)


def _commitments(present: Flow) -> Iterator[Floats]:
    """The available power with every unit on, with those that stand still left off, and with one started."""
    powers, owner = present.powers, present.grid.generators.owner
    yield powers.available_kw
    leg, min_kva, _ = output_ranges(present.grid, powers)
    idle = np.unique(owner[leg[(min_kva.real > 0) & (powers.generation_kva[leg].real == 0)]])
    if len(idle):
        yield powers.available_kw * ~np.isin(owner, idle)
    for started in idle if 1 < len(idle) <= _MAX_STARTED_ALONE else ():
        yield powers.available_kw * ~np.isin(owner, idle[idle != started])


def _rounds(problem: Problem, flow: Flow, limits: Limits, available_kw: Floats) -> Iterator[Flow]:
    """Each round is expanded about the last, until the output settles."""
    state = SwitchState(flow.grid, flow.closed, after=flow)
    closed_edges = problem.reduced.closed_edges(flow.closed)
    aim = replace(
        limits,
        vmin_pu=limits.vmin_pu + _VOLTAGE_MARGIN_PU,
        vmax_pu=limits.vmax_pu - _VOLTAGE_MARGIN_PU,
        loading=limits.loading - _LOADING_MARGIN,
    )
    for _ in range(_MAX_ROUNDS):
        committed = replace(flow, powers=replace(flow.powers, available_kw=available_kw))
        point = problem.linearisation(committed, aim)
        if not len(point.units.leg):
            return
        point = replace(point, conducts=point.conducts & closed_edges[:, None])
        output = relax(point, np.zeros(len(closed_edges)), problem.voltage_model).output
        try:
            flow = state.solve(problem.powers_with(point, output))
        except ConvergenceError:
            return
        yield flow
        moved = np.abs(output - point.units.output_pu).max() / (np.abs(point.units.max_pu).max() + 1e-12)
        if moved < (_SETTLED**2 if limits.excess(flow).any() else _SETTLED):
            return
