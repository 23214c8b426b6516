"""The one sentence that an operator reads first."""

import numpy as np

from tieline.messages.recommendation import State, Violation
from tieline.planning.present.situation import Situation
from tieline.planning.report.outcome import Outcome
from tieline.planning.report.phrases import (
    branch_names,
    count,
    joined,
    kilowatts,
    listed,
    place_names,
    worst_of_each_kind,
)
from tieline.planning.stages.journal import Journal
from tieline.planning.stages.reconfigure import is_restrained
from tieline.planning.switching.figures import new_violations

# Smaller changes are not worth a clause: of loss, of a voltage and of a loading.
_NOTABLE_KW, _NOTABLE_PU, _NOTABLE_PCT = 0.05, 0.001, 1.0


def reason_for(outcome: Outcome, journal: Journal) -> str:
    if outcome.adopted is None:
        unsolvable = journal.refusals[0].rule == "no_solution"
        cause = (
            "the power flow has no solution at this load" if unsolvable else "the verifier refused every plan"
        )
        sentence = f"no advice can be confirmed: {cause}"
    elif outcome.after is None:
        sentence = f"isolates {_outages(outcome.situation)}, but leaves the power flow with no solution"
    elif outcome.steps and outcome.situation.snapshot.provisional:
        sentence = f"isolates {_outages(outcome.situation)}, while the rest of the plan is worked out"
    elif outcome.steps:
        sentence = _reason_to_switch(outcome, outcome.after)
    elif outcome.order and (islands := outcome.order.islands):
        units, load = (
            listed([each.generator for each in islands]),
            kilowatts(sum(each.load_kw for each in islands)),
        )
        dark = kilowatts(outcome.after.unserved_kw) if outcome.after.unserved_kw else "nobody"
        sentence = f"no switching is needed: {units} can carry {load} apart from the grid"
        sentence += f", which leaves {dark} without supply"
    elif outcome.situation.has_outage:
        sentence = _reason_to_hold_in_an_outage(outcome, outcome.after)
    elif journal.hold_reason and not outcome.after.unserved_kw:
        return journal.hold_reason
    else:
        sentence = _reason_to_hold(outcome, outcome.after)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _reason_to_switch(outcome: Outcome, after: State) -> str:
    situation, steps, before, clauses = outcome.situation, outcome.steps, outcome.before, []
    if outcome.steps_to("isolate"):
        upstream = (
            " (once its source is switched off upstream)" if situation.faults.lost_sources.any() else ""
        )
        clauses.append(f"isolates {_outages(situation)}{upstream}")
    lowest_kw = min(state.served_kw for state in (*filter(None, [before]), *(step.after for step in steps)))
    if before and not situation.has_outage and before.unserved_kw:
        if after.served_kw == before.served_kw > lowest_kw:
            clauses.append(f"returns {kilowatts(after.served_kw - lowest_kw)} to its own feeder")
        # What the way back interrupts for a moment is not what it restores.
        lowest_kw = before.served_kw
    islands = outcome.order.islands if outcome.order else ()
    if (
        islands or any(step.action == "close" for step in outcome.steps_to("restore"))
    ) and after.served_kw > lowest_kw:
        back = kilowatts(after.served_kw - lowest_kw)
        is_interrupted = situation.work.are_active and not situation.faults.are_active
        clauses.append(
            f"interrupts {back} until it is picked up again" if is_interrupted else f"restores {back}"
        )
        by_scada_kw = max((step.after.served_kw for step in steps if step.stage == 1), default=0) - lowest_kw
        if situation.remote_faults and steps[-1].stage > 1 and 0 < by_scada_kw < after.served_kw - lowest_kw:
            clauses[-1] += f" ({kilowatts(by_scada_kw)} with no crew)"
        if islands:
            clauses[-1] += (
                f" ({kilowatts(sum(each.load_kw for each in islands))} in {count(len(islands), 'island')})"
            )
    restored = next((step.after for step in reversed(steps) if step.purpose != "transfer"), None)
    if clauses and restored and steps[-1].purpose == "transfer":
        # Where some remain, the reader compares their number with that before, and not with one on the way.
        start = before if before and after.violations else restored
        if (cleared := min(len(start.violations), len(restored.violations)) - len(after.violations)) > 0:
            clauses.append(f"clears {count(cleared, 'violation')}")
    if clauses:
        customers = f" ({count(after.unserved_customers, 'customer')})" if after.unserved_customers else ""
        dark = (
            f"{kilowatts(after.unserved_kw)}{customers}" if outcome.dark and after.unserved_kw else "nobody"
        )
        return joined([*clauses, f"leaves {dark} without supply"]) + _but(new_violations(after, before))
    if before is None:
        return "reaches a state that has a power flow solution, which the present one lacks"
    clauses = _benefits(outcome, before, after)
    if situation.faults.are_active:
        clauses.append(f"keeps {_outages(situation)} isolated")
    if after.unserved_kw:
        clauses.append(f"leaves {kilowatts(after.unserved_kw)} without supply")
    return joined(clauses) + _drawback(before, after)


def _reason_to_hold_in_an_outage(outcome: Outcome, after: State) -> str:
    situation, faults = outcome.situation, outcome.situation.faults
    dark, outages, but = kilowatts(after.unserved_kw), _outages(situation), _but(after.violations)
    if situation.work.are_active:
        return f"no safe switching was found that isolates {outages}: it still has supply"
    if faults.lost_sources.any():
        return f"no switch can part {outages} from its source, and {dark} has no supply"
    if faults.suspects.trips.any():
        trips = listed(branch_names(situation.grid.network, faults.suspects.trips))
        result = f"{dark} must stay without supply" if after.unserved_kw else "it must stay open"
        return f"the fault that opened {trips} is not located, so {result} for now"
    isolated = (
        f"{_outages(situation, 'the work at {}')} {'are' if len(faults.located) > 1 else 'is'} isolated"
    )
    if after.unserved_kw and all(block.reason == "faulted" for block in outcome.dark):
        which = "faulted" if faults.is_emergency else "released"
        return f"only the {which} section's {dark} is without supply, and {isolated}{but}"
    if after.unserved_kw:
        return f"no safe switching can restore the {dark} without supply, and {isolated}{but}"
    if but:
        return f"all load is served and {isolated}{but}, which no safe switching was found to clear"
    return f"no switching is needed: {isolated}, and all load is served"


def _reason_to_hold(outcome: Outcome, after: State) -> str:
    situation, settings, switches = outcome.situation, outcome.situation.settings, outcome.situation.switches
    if after.unserved_kw:
        held = _held_open(situation)
        cause = f" while {listed(held)} may not be operated" if held else ""
        return (
            f"no safe switching can restore the {kilowatts(after.unserved_kw)} without "
            f"supply{cause}{_but(after.violations)}"
        )
    if outcome.before and (cleared := len(outcome.before.violations) - len(after.violations)) > 0:
        means = (
            f"putting {count(len(outcome.controls), 'control')} on manual"
            if outcome.controls
            else "the generator dispatch"
        )
        return f"no switching is needed: {means} clears {count(cleared, 'violation')}"
    if situation.grid.topology.is_radial(switches.closed | switches.breaks_load):
        return "no switch that may be operated closes a loop, so there is nothing to reconfigure"
    restrained = is_restrained(situation, outcome.adopted)
    held_back = restrained and (switches.resting.any() or settings.daily_operations is not None)
    switching = "switching that the dwell time and the daily budget allow" if held_back else "switching"
    if settings.most_operations is not None:
        switching += f" within most_operations = {settings.most_operations}"
    if after.violations:
        return (
            f"no safe {switching} was found that is worth doing for the "
            f"{count(len(after.violations), 'violation')}"
        )
    if restrained and settings.switching_cost:
        return f"no {switching} would save more than it costs"
    return f"no safe {switching} was found that improves on the present state"


def _benefits(outcome: Outcome, before: State, after: State) -> list[str]:
    situation, clauses, saved_kw = outcome.situation, [], before.loss_kw - after.loss_kw
    if saved_kw >= _NOTABLE_KW:
        of_loss = "" if situation.settings.objective == "loss" else " of loss"
        clauses.append(f"saves {saved_kw:,.1f} kW{of_loss} ({100 * saved_kw / before.loss_kw:.0f} %)")
    if (cleared := len(before.violations) - len(after.violations)) > 0:
        clauses.append(f"clears {count(cleared, 'violation')}")
    if (after.min_voltage_pu or 0) > (before.min_voltage_pu or 0) + _NOTABLE_PU / 2:
        clauses.append(f"lifts the lowest voltage to {after.min_voltage_pu:.3f} pu")
    elif (after.max_loading_pct or 0) < (before.max_loading_pct or 0) - _NOTABLE_PCT / 2:
        clauses.append(f"lowers the highest loading to {after.max_loading_pct:.0f} %")
    if saved_kw < _NOTABLE_KW:
        loop_count = situation.grid.topology.loop_count
        closed = outcome.adopted.closed if outcome.adopted else situation.switches.closed
        if outcome.steps_to("restore"):
            clauses.insert(0, "puts dead lines back into service")
        elif loop_count(closed) < loop_count(situation.switches.closed):
            clauses.insert(0, "opens loops")
        elif not clauses and saved_kw > 0 and situation.settings.objective == "loss":
            clauses.append(f"saves {1000 * saved_kw:.0f} W")
        elif not clauses:
            gain = "eases the violations" if before.violations else "lowers the cost"
            clauses.append(gain + (" over the forecast" if len(situation.outlook.periods) > 1 else ""))
    return clauses


def _drawback(before: State, after: State) -> str:
    """The most important thing that gets worse."""
    if but := _but(new_violations(after, before)):
        return but
    if after.loss_kw >= before.loss_kw + _NOTABLE_KW:
        return f", but adds {after.loss_kw - before.loss_kw:,.1f} kW of loss"
    if (after.max_loading_pct or 0) > (before.max_loading_pct or 0) + _NOTABLE_PCT:
        return (
            f", but raises the highest loading from {before.max_loading_pct:.0f} % to "
            f"{after.max_loading_pct:.0f} %"
        )
    if (after.min_voltage_pu or 0) < (before.min_voltage_pu or 0) - _NOTABLE_PU:
        return (
            f", but lowers the lowest voltage from {before.min_voltage_pu:.3f} to {after.min_voltage_pu:.3f} "
            "pu"
        )
    if (after.max_voltage_pu or 0) > (before.max_voltage_pu or 0) + _NOTABLE_PU:
        return (
            f", but raises the highest voltage from {before.max_voltage_pu:.3f} to "
            f"{after.max_voltage_pu:.3f} pu"
        )
    return ""


def _but(violations: list[Violation]) -> str:
    """Word the violations as a clause. Any whose rounded value would equal its limit is left out."""
    worst = []
    for each in worst_of_each_kind(violations):
        digits = 0 if each.kind == "overload" else 3
        if (value := f"{each.value:.{digits}f}") != f"{each.limit:.{digits}f}":
            worst.append(
                f"{each.element} is loaded to {value} %"
                if digits == 0
                else f"bus {each.element} is at {value} pu"
            )
    return f", but {joined(worst)}" if worst else ""


def _outages(situation: Situation, work_alone: str = "{} for work") -> str:
    network, located = (
        situation.grid.network,
        [fault for fault in situation.snapshot.faults if fault.is_located],
    )
    faults, work = (
        place_names(network, [f for f in located if f.cause == cause]) for cause in ("fault", "work")
    )
    parts = [f"the fault{'s' * (len(faults) > 1)} at {listed(faults)}"] if faults else []
    parts += ["the suspect section"] * bool(situation.faults.suspects.trips.any())
    if not parts and not work:
        return "the section that tags guard"
    if work:
        parts.append(f"the work at {listed(work)}" if parts else work_alone.format(listed(work)))
    return joined(parts)


def _held_open(situation: Situation) -> list[str]:
    """The open switches between live and dark sections that are locked, or otherwise not to be closed."""
    topology, switches = situation.grid.topology, situation.switches
    live = topology.supply(switches.closed)[0]
    borders = topology.is_traced & (live[topology.from_node] != live[topology.to_node])
    at_border = np.isin(np.arange(len(switches.closed)), situation.grid.conductors.owner[borders])
    at_border &= ~topology.is_earthing_switch
    return branch_names(
        situation.grid.network, at_border & topology.is_switch & ~switches.closed & ~switches.breaks_load
    )
