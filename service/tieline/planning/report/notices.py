"""Warnings of what may go wrong around a verified plan: while it is under way, and after it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.grid.flow import Flow
from tieline.grid.powers import Powers
from tieline.messages.recommendation import State, Step, Violation
from tieline.planning.inputs.cold_load import cold
from tieline.planning.inputs.situation import Situation
from tieline.planning.report.wording import in_words
from tieline.planning.stages.dispatch import with_dispatch_of
from tieline.planning.switching.figures import new_violations, violations

_MAX_PERIODS_AHEAD = 4


def cautions(
    situation: Situation, steps: list[Step], before: State | None, after: State, final: Flow
) -> list[str]:
    warnings = [*_left_by_the_isolation(steps, before, after), *_returning_generation(situation, final)]
    if steps or situation.faults.are_active:
        warnings += _forecast_ahead(situation, final)
    return warnings


def _left_by_the_isolation(steps: list[Step], before: State | None, after: State) -> Iterator[str]:
    for step in [step for step in steps if step.purpose == "isolate"][-1:]:
        for found in new_violations(step.after, before, after)[:1]:
            yield f"Do not stop after step {step.sequence}: it leaves {in_words(found)}."


def _returning_generation(situation: Situation, final: Flow) -> Iterator[str]:
    powers, forecast = final.powers, situation.forecast_powers
    if (final.energises(situation.grid.generators.ports) & ~powers.running).any():
        generation_kva = np.where(powers.running, powers.generation_kva, forecast.generation_kva)
        returned = replace(forecast, load_kva=powers.load_kva, generation_kva=generation_kva)
        for found in _worst_new_violation(situation, final, returned):
            yield f"Keep the tripped generation off until the next advice: it would cause {in_words(found)}."


def _forecast_ahead(situation: Situation, final: Flow) -> list[str]:
    """The first change of the forecast, while the advice is valid, that its end state cannot take."""
    snapshot, grid = situation.snapshot, situation.grid
    ahead = [p for p in situation.outlook.periods[1:] if p.start < snapshot.time + snapshot.valid_for]
    for period in ahead[:: len(ahead) // (_MAX_PERIODS_AHEAD + 1) + 1]:
        warm = grid.topology.supply(situation.isolated)[0] & ~situation.still_cold
        powers = cold(grid, with_dispatch_of(final, period.powers), warm, situation.settings.cold_load_factor)
        for found in _worst_new_violation(situation, final, powers):
            return [f"At {period.start:%H:%M} UTC the forecast takes the end state to {in_words(found)}."]
    return []


def _worst_new_violation(situation: Situation, final: Flow, powers: Powers) -> list[Violation]:
    flow = situation.flow(final.closed, powers, final)
    return violations(flow, situation.limits.eased_to(final))[:1] if flow else []
