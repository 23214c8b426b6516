"""The dispatch of generators through a plan.

Tieline is not told what a dispatchable generator gives now, and advice is an order to set it. So the model's
output must never go out just because nothing has looked for a better one.
"""

from dataclasses import replace

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.dsr.reduced.circuit import output_ranges
from tieline.grid.arrays import Complexes
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow
from tieline.grid.powers import Powers
from tieline.planning.inputs.situation import Situation
from tieline.planning.run import Run

# Of the way from one dispatch to another, tried in turn until one is safe.
_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
_ROUNDING_KW = 1e-3


def redispatch(run: Run) -> None:
    """Offer the run its own plan again, at the best dispatch for the state that it ends in."""
    situation = run.situation
    if not any(unit.dispatch for unit in situation.network.generators) or run.stopwatch.out_of_time():
        return
    problem = Problem(
        run.final,
        np.zeros_like(situation.free),
        situation.objective,
        situation.limits,
        situation.bounds,
        situation.settings.voltage_model,
    )
    search = Reconfiguration(problem, run.stopwatch)
    best = search.check(search.present_edges)
    run.sca_iterations += search.sca_iterations
    run.warnings += [warning for warning in search.warnings if warning not in run.warnings]
    best = best and dispatched_safely(situation, run.final.powers, best)
    if best and search.merit(best) < search.merit(run.final):
        run.offer(run.way.route, best.powers)


def dispatched_safely(situation: Situation, safe: Powers, target: Flow) -> Flow | None:
    """The target, with its dispatch drawn back towards a `safe` one as far as is needed to set it first."""
    start, bounds = situation.after_isolation, situation.bounds
    for share in _SHARES if start else ():
        powers = _between(situation.grid, safe, target.powers.generation_kva, share)
        waiting = start and situation.once_dispatched(start, powers)
        if waiting is start or (waiting and not bounds.excess(waiting).any()):
            flow = target if share == 1 else situation.flow(target.closed, powers, target)
            return flow if flow and not bounds.excess(flow).any() else None
    return None if start else target


def with_more_generation(run: Run) -> Run | None:
    """A run that holds the same isolation, with the dispatchable generators raised as far as is safe."""
    situation, powers = run.situation, run.situation.pickup_powers
    legs, _, max_kva = output_ranges(situation.grid, powers)
    raised_kva = powers.generation_kva.copy()
    raised_kva[legs] = max_kva
    if np.array_equal(raised_kva, powers.generation_kva) or run.stopwatch.out_of_time():
        return None
    for share in _SHARES[:-1]:
        raised = _between(situation.grid, powers, raised_kva, share)
        rival = Run(situation.picking_up_at(raised), run.stopwatch)
        if rival.offer((), raised):
            return rival
    return None


def with_dispatch_of(advised: Flow, later: Powers) -> Powers:
    """Dispatchable units are taken to keep the output that is advised now, as far as they can."""
    grid, output_kva = advised.grid, advised.powers.generation_kva
    dispatchable = grid.generators.each([unit.dispatch is not None for unit in grid.network.generators]) > 0
    held_back = output_kva.real < advised.powers.available_kw
    kept_kw = np.where(held_back, np.minimum(output_kva.real, later.available_kw), later.available_kw)
    kept_kva = later.generation_kva.copy()
    kept_kva[dispatchable] = kept_kw[dispatchable]
    legs, min_kva, max_kva = output_ranges(grid, later)
    kept_kva.imag[legs] = np.clip(output_kva.imag[legs], min_kva.imag, max_kva.imag)
    return replace(later, generation_kva=kept_kva)


def _between(grid: Grid, powers: Powers, generation_kva: Complexes, share: float) -> Powers:
    """A unit that would land below its least output stays as it is."""
    if not share:
        return powers
    blend_kva = generation_kva + ((1 - share) * (powers.generation_kva - generation_kva)).round(4)
    legs, min_kva, _ = output_ranges(grid, powers)
    too_low = legs[(blend_kva[legs].real > 0) & (blend_kva[legs].real < min_kva.real - _ROUNDING_KW)]
    blend_kva[too_low] = powers.generation_kva[too_low]
    return replace(powers, generation_kva=blend_kva)
