"""An exact flow at each moment, for each course of switching."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from tieline.errors import ConvergenceError
from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid, compile_grid
from tieline.grid.flow.exact import Flow, SwitchState
from tieline.grid.flow.neighbours import with_neighbours
from tieline.grid.flow.renewables import curtailed_kw
from tieline.grid.model.powers import Manual, Powers
from tieline.messages.recommendation import Control, Dispatch
from tieline.planning.present.limits import limits_of
from tieline.planning.stages.dispatch import as_dispatched
from tieline.planning.studies.backtest.record import known_at, powers_at
from tieline.planning.studies.spreading import Study, spreadable

# Advice gives a generator's output to four places.
_ROUNDING_KW = 1e-3


@dataclass(frozen=True)
class Order:
    """What holds from its time on, until the next."""

    time: datetime
    open_switches: tuple[str, ...]
    dispatch: tuple[Dispatch, ...] = ()
    controls: tuple[Control, ...] = ()


@dataclass(frozen=True)
class Batch:
    times: list[datetime]
    courses: list[list[Order]]
    """The first order of each is in force at the first time."""


@dataclass(frozen=True)
class Verdicts:
    """What the flows show, by moment."""

    loss_kw: list[float]
    curtailed_kw: list[float]
    is_outside: list[bool]
    """Some limit is broken, or the flow has no solution."""
    is_solved: list[bool]
    """Whether the exact flow has a solution. If not, the loss is that of the linear load model."""


def closed_with(grid: Grid, open_switches: tuple[str, ...]) -> Bools:
    closed = grid.topology.closed_as_given | grid.topology.is_switch
    closed[[grid.network.switch_index[name] for name in open_switches]] = False
    return closed


def flow_of(state: SwitchState, powers: Powers) -> Flow:
    """Solve the exact flow, or the linear one if the exact one has no solution."""
    try:
        return state.solve(powers)
    except ConvergenceError:
        return state.solve_linear(powers)


@spreadable
def judged(study: Study, batch: Batch) -> list[Verdicts]:
    """Judge a batch of moments, for each course."""
    truth = study.intact.forecast if study.actual is None else study.actual
    powers, verdicts = powers_at(study.intact, truth, batch.times), list[Verdicts]()
    for course in batch.courses:
        alike = batch.courses.index(course)
        verdicts.append(
            verdicts[alike] if alike < len(verdicts) else _along(study, course, batch.times, powers)
        )
    return verdicts


def _along(study: Study, course: list[Order], times: list[datetime], powers: list[Powers]) -> Verdicts:
    """Regulators and capacitors go on from where the moment before has left them."""
    grid = compile_grid(with_neighbours(study.intact.network))
    limits, verdicts = limits_of(grid, study.intact.settings, emergency=False), Verdicts([], [], [], [])
    waiting, state, flow, advised = course[::-1], None, None, None
    for time, own in zip(times, powers, strict=True):
        while waiting and waiting[-1].time <= time:
            order = waiting.pop()
            closed, advised = closed_with(grid, order.open_switches), _as_advised(study, grid, order)
            if not (state and np.array_equal(closed, state.closed)):
                state = SwitchState(grid, closed, flow)
        assert state
        flow = flow_of(state, as_dispatched(grid, advised, own) if advised else own)
        if flow.positions.key() != state.start.key():
            state = SwitchState(grid, state.closed, flow)
        verdicts.loss_kw.append(flow.loss_kw)
        verdicts.curtailed_kw.append(float(curtailed_kw(flow).sum()) if advised else 0.0)
        verdicts.is_outside.append(not flow.is_exact or bool(limits.excess(flow).any()))
        verdicts.is_solved.append(flow.is_exact)
    return verdicts


def _as_advised(study: Study, grid: Grid, order: Order) -> Powers | None:
    """The powers that the run foresaw, with its dispatch and its controls. None if it gave neither."""
    if not (order.dispatch or order.controls):
        return None
    network = grid.network
    (powers,) = powers_at(study.intact, known_at(study.intact, order.time), [order.time])
    legs = np.flatnonzero(grid.is_dispatchable)
    output_kva = powers.generation_kva.copy()
    for leg, each in zip(legs, order.dispatch, strict=True):
        gives_all = abs(each.p_kw - powers.available_kw[leg]) < _ROUNDING_KW
        output_kva[leg] = complex(powers.available_kw[leg] if gives_all else each.p_kw, each.q_kvar)
    regulators = [(network.regulator_index[c.element], c.tap) for c in order.controls if c.tap is not None]
    manual = Manual(
        tuple((k, network.regulators[k].tap_at(tap)) for k, tap in regulators),
        tuple((network.shunt_index[c.element], c.on) for c in order.controls if c.on is not None),
    )
    return replace(powers, generation_kva=output_kva, manual=manual)
