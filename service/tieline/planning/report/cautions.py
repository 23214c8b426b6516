"""What may go wrong around a verified plan: while it is under way, and after it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from tieline.dsr.reference import feeding_all
from tieline.grid.flow.backfeed import turned_round
from tieline.grid.flow.exact import Flow
from tieline.grid.model.powers import Powers
from tieline.messages.notices import Code
from tieline.messages.recommendation import Notice, Refusal, Violation
from tieline.planning.loads.cold_load import cold
from tieline.planning.present.flows import Flows
from tieline.planning.present.protection import protection_of
from tieline.planning.present.situation import Situation
from tieline.planning.report.outcome import Outcome
from tieline.planning.report.phrases import branch_names, kilowatts, listed
from tieline.planning.stages.dispatch import with_dispatch_of
from tieline.planning.switching.figures import in_words, new_violations, violations
from tieline.planning.switching.movable import movable

# Each costs an exact flow.
_MAX_PERIODS_AHEAD = 4


def cautions(outcome: Outcome, refusals: list[Refusal]) -> Iterator[Notice]:
    situation, final = outcome.situation, outcome.adopted.final if outcome.adopted else None
    if situation.work.are_active:
        yield from _about_refused_work(outcome, final, refusals)
    yield from _about_the_steps(outcome)
    if not final:
        return
    if turned := [
        each.id
        for each in turned_round(situation.grid, final.closed)
        if each.branch not in {control.element for control in outcome.controls}
    ]:
        text = (
            f"This leaves {listed(turned)} fed backwards, with no reverse mode. Left to act, as the figures "
            "assume, a regulator can then run to its end stop at any change of load: put it on manual first."
        )
        yield Code.REGULATOR_FED_BACKWARDS.notice(text)
    yield from _returning_generation(situation, final)
    if (outcome.steps or situation.faults.are_active) and not outcome.relief:
        yield from _forecast_ahead(situation, final)
    if outcome.after and outcome.dark and not final.load_served.all():
        yield from _about_the_dark(outcome, final)
    purposes = ("restore", "transfer") if situation.work.are_active else ("restore",)
    if any(step.action == "close" and step.purpose in purposes for step in outcome.steps):
        yield from _about_the_pickup(outcome, final)


def _about_the_steps(outcome: Outcome) -> Iterator[Notice]:
    situation, steps = outcome.situation, outcome.steps
    # A model may give each pole of a switch as a switch, and then each is a step.
    gang, index = situation.grid.topology.gang, situation.grid.network.switch_index
    for _, run in groupby(steps, lambda step: (step.action, gang[index[step.switch]])):
        if len(poles := [step.switch for step in run]) > 1:
            text = (
                f"Operate {listed(poles)} together: they are poles between the same two sections. With only "
                "some closed, load between phases would feed the others at a low voltage, which the "
                "figures leave out."
            )
            yield Code.POLES_TOGETHER.notice(text)
    for step in steps:
        if step.hold_controls:
            text = (
                f"Put the regulators and capacitor controls on manual before step {step.sequence}, and back "
                "once its loop is open: left to act, they would run against each other."
            )
            yield Code.HOLD_CONTROLS.notice(text)
        if step.after.min_voltage_pu is None and step.after.served_kw:
            text = (
                f"After step {step.sequence} the power flow has no solution, and voltages may collapse. Its "
                "figures give the load alone."
            )
            yield Code.NO_SOLUTION.notice(text)
    for step in steps[: len(situation.isolation.branches)][-1:]:
        if found := new_violations(step.after, outcome.before, outcome.after):
            grave = [each for each in found if not _is_slight(situation, each)]
            text = f"Do not stop after step {step.sequence}: it leaves {in_words((grave or found)[0])}."
            yield Code.DO_NOT_STOP.notice(text, None if grave else "warning")
    if outcome.after and steps[len(situation.isolation.branches) :]:
        lowest_kw = min(step.after.served_kw for step in steps[len(situation.isolation.branches) :])
        kept_kw = min(outcome.after.served_kw, (outcome.before or outcome.after).served_kw)
        kept_kw = kept_kw if situation.work.are_active or not situation.has_outage else lowest_kw
        if lowest_kw < kept_kw - 1e-3:
            text = (
                f"No parallel is safe, so {kilowatts(kept_kw - lowest_kw)} is interrupted until it is picked "
                "up again."
            )
            yield Code.INTERRUPTION.notice(text)
    for last, step in pairwise(steps[len(situation.isolation.branches) :]) if situation.remote_faults else ():
        if step.purpose == "restore" and (lost_kw := last.after.served_kw - step.after.served_kw) > 1e-3:
            text = f"Step {step.sequence} interrupts {kilowatts(lost_kw)} again, so that more can come back."
            yield Code.INTERRUPTION.notice(text)


def _is_slight(situation: Situation, violation: Violation) -> bool:
    """Whether it is past its limit by no more than a standing violation may worsen."""
    tolerances, is_overload = situation.tolerances, violation.kind == "overload"
    allowed = tolerances.loading * violation.limit if is_overload else tolerances.voltage_pu
    return abs(violation.value - violation.limit) <= allowed


def _about_refused_work(outcome: Outcome, final: Flow | None, refusals: list[Refusal]) -> Iterator[Notice]:
    """Say why work is refused. Unlike a fault, work can wait, so its isolation may break no limit."""
    situation = outcome.situation
    if refusals and not outcome.steps:
        first = refusals[0]
        text = f"The plan that was found for the work is refused for {first.rule} at {first.element}."
        yield Code.WORK_REFUSED.notice(text)
    if not (final and (final.closed & situation.work.must_stay_open).any()):
        return
    flow = Flows(situation.grid).of(final.closed & ~situation.work.must_stay_open, final.powers, final)
    for found in violations(flow, situation.bounds)[:1] if flow else ():
        text = (
            f"Simply isolating the work would cause {in_words(found)}. Choose another hour, or widen that "
            "limit for the work."
        )
        yield Code.WORK_REFUSED.notice(text)


def _returning_generation(situation: Situation, final: Flow) -> Iterator[Notice]:
    powers, forecast = final.powers, situation.forecast_powers
    units = situation.grid.generators
    if (is_off := final.energises(units.ports) & ~powers.running).any():
        names = listed([situation.grid.network.generators[k].id for k in np.unique(units.owner[is_off])])
        generation_kva = np.where(powers.running, powers.generation_kva, forecast.generation_kva)
        returned = replace(
            forecast, load_kva=powers.load_kva, generation_kva=generation_kva, manual=powers.manual
        )
        for found in _worst_new_violation(situation, final, returned):
            text = f"Keep the tripped generation ({names}) off until the next advice: "
            text += f"it would cause {in_words(found)}."
            yield Code.GENERATION_RETURNING.notice(text)


def _forecast_ahead(situation: Situation, final: Flow) -> Iterator[Notice]:
    """The first change of the forecast, while the advice is valid, that its end state cannot take."""
    snapshot, factor = situation.snapshot, situation.settings.cold_load_factor
    ahead = [p for p in situation.outlook.periods[1:] if p.start < snapshot.time + snapshot.valid_for]
    for period in ahead[:: len(ahead) // (_MAX_PERIODS_AHEAD + 1) + 1]:
        powers = cold(situation.grid, with_dispatch_of(final, period.powers), situation.warm, factor)
        for found in _worst_new_violation(situation, final, powers):
            text = f"At {period.start:%H:%M} UTC the forecast takes the end state to {in_words(found)}."
            yield Code.FORECAST_BREAKS_LIMIT.notice(text)
            return


def _about_the_dark(outcome: Outcome, final: Flow) -> Iterator[Notice]:
    """Name what stands in the way of simply closing on to what is still dark."""
    situation, grid, switches = outcome.situation, outcome.situation.grid, outcome.situation.switches
    live = grid.topology.buses_with(final.live)
    at_border = ~final.closed & (live[grid.topology.from_bus] != live[grid.topology.to_bus])
    at_border &= ~situation.must_stay_open
    if fuses := branch_names(grid.network, at_border & switches.is_fuse):
        yield Code.FUSE_OPEN.notice(
            f"Fuse {listed(fuses)} is open, and is never advised closed: a crew must see to it."
        )
    if not any(block.reason == "limits" for block in outcome.dark):
        return
    flow = Flows(grid).of(
        feeding_all(grid, final.closed, movable(situation, final.closed)), final.powers, final
    )
    cap = situation.settings.most_operations
    if outcome.limited_by:
        text = f"The limit in the way of the next pickup is {outcome.limited_by}."
        if protection_of(situation):
            text += " The protection settings also limit the transfers that could make room."
        if flow and (found := violations(flow, situation.bounds)):
            text += f" Simply picking up the rest would cause {in_words(found[0])}."
    elif flow is None:
        text = "Simply picking up the rest would leave the power flow with no solution."
    elif found := violations(flow, situation.bounds):
        text = f"Simply picking up the rest would cause {in_words(found[0])}."
    elif names := branch_names(grid.network, at_border & switches.is_disconnector):
        text = f"Disconnector {listed(names)} cannot pick load up: it must be made dead before it is closed."
    elif names := branch_names(grid.network, switches.unknown & final.closed):
        text = f"No load is moved on to what hangs on {listed(names)}, whose state is unknown."
    elif cap is not None:
        text = "No voltage or rating forbids picking up the rest."
    elif (
        not situation.faults.is_emergency and len(situation.outlook.periods) > 1 and situation.snapshot.faults
    ):
        text = "The rest could be fed now, but not through the forecast's hours ahead."
    else:
        text = (
            "No voltage or rating forbids picking up the rest, but no tie was found that brings each phase "
            "its own, in a safe order."
        )
    for regulator in turned_round(grid, flow.closed)[:1] if flow else ():
        text += f" The rest would be fed backwards through {regulator.id}: on manual, that may allow more."
    capped = "" if cap is None else f" The plan is held to most_operations = {cap}."
    yield Code.LEFT_DARK.notice(text + capped)


def _about_the_pickup(outcome: Outcome, final: Flow) -> Iterator[Notice]:
    situation, tolerances = outcome.situation, outcome.situation.tolerances
    if not situation.faults.are_active and situation.settings.has_emergency_limits:
        normal = Flows(situation.grid).of(situation.grid.topology.closed_as_given, situation.powers)
        if tolerances.eased(situation.limits, situation.present, normal).excess(final).any():
            yield Code.EMERGENCY_LIMITS.notice(
                "No fault is active, but this pickup needs the emergency limits."
            )
    if outcome.headroom_pct is not None and outcome.headroom_pct < situation.settings.forecast_error_pct:
        more = f"{outcome.headroom_pct:.1f} %" if outcome.headroom_pct else "any"
        text = f"After the last step there is little headroom: {more} more load would break a limit."
        yield Code.LITTLE_HEADROOM.notice(text)


def _worst_new_violation(situation: Situation, final: Flow, powers: Powers) -> list[Violation]:
    flow = Flows(situation.grid).of(final.closed, powers, final)
    return violations(flow, situation.tolerances.eased(situation.limits, final))[:1] if flow else []
