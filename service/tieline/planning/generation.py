"""The dispatch of generators where no reconfiguration has chosen it.

Tieline is not told what a dispatchable generator gives now, and advice is an order to set it. So the model's
output must never go out just because nothing has looked for a better one.
"""

from dataclasses import replace

import numpy as np

from tieline.dsr.problem import Problem
from tieline.dsr.reconfigure import Reconfiguration
from tieline.planning.run import Run

# Of the way from each generator's output to its most.
_SHARES_RAISED = (1.0, 0.5, 0.25)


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
    if best and best is not run.final:
        run.offer(run.way.route, best.powers)


def with_more_generation(run: Run) -> Run | None:
    """A run that holds the same isolation, with the dispatchable generators raised as far as is safe."""
    situation, powers = run.situation, run.situation.pickup_powers
    legs, ranges = situation.grid.generators, [unit.dispatch for unit in situation.network.generators]
    raisable = powers.running & (legs.each([span is not None for span in ranges]) > 0)
    most_kvar = legs.each([span.q_max_kvar if span else 0 for span in ranges]) * legs.share
    room_kva = raisable * (powers.available_kw + 1j * most_kvar - powers.generation_kva)
    if not room_kva.any() or run.stopwatch.out_of_time():
        return None
    for share in _SHARES_RAISED:
        raised = replace(powers, generation_kva=(powers.generation_kva + share * room_kva).round(4))
        rival = Run(situation.picking_up_at(raised), run.stopwatch)
        if rival.offer((), raised):
            return rival
    return None
