"""The sentence that an operator reads, and the warnings beside it."""

from itertools import groupby

import numpy as np

from tieline.messages.recommendation import DarkBlock, State, Step, Violation
from tieline.planning.inputs.situation import Situation
from tieline.planning.switching.figures import new_violations

_NAMES_LISTED = 5
_IDEAL_OHM = 0.01


def reason_for(
    situation: Situation, steps: list[Step], before: State | None, after: State, dark: list[DarkBlock]
) -> str:
    """Why the steps are advised."""
    clauses = []
    isolating = [step for step in steps if step.purpose == "isolate"]
    if isolating:
        upstream = " (once its source is switched off upstream)" if situation.lost_sources.any() else ""
        clauses.append(f"isolates {_faults(situation)}{upstream}")
    if any(step.purpose == "restore" for step in steps):
        start = isolating[-1].after if isolating else before
        clauses.append(f"restores {_kilowatts(after.served_kw - (start.served_kw if start else 0))}")
    if clauses and steps[-1].purpose == "transfer" and (moved := _relief(steps, after)):
        clauses.append(moved)
    if not clauses:
        clauses = _benefits(situation, before, after)
        if situation.faults.are_active:
            clauses.append(f"keeps {_faults(situation)} isolated")
    elif dark and after.unserved_kw:
        clauses.append(f"leaves {_kilowatts(after.unserved_kw)} without supply")
    else:
        clauses.append("leaves nobody without supply")
    sentence = _joined(clauses) + _but(new_violations(after, before) if situation.emergency else [])
    return f"{sentence[0].upper()}{sentence[1:]}."


def reason_to_hold(
    situation: Situation, before: State | None, after: State, blocks: list[DarkBlock], restrained: bool
) -> str:
    snapshot, settings = situation.snapshot, situation.settings
    if situation.faults.are_active:
        dark = _kilowatts(after.unserved_kw)
        if situation.lost_sources.any():
            return f"No switch can part {_faults(situation)} from its source, and {dark} has no supply."
        isolated = f"{_faults(situation)} {'are' if len(snapshot.faults) > 1 else 'is'} isolated"
        but = _but(after.violations)
        if after.unserved_kw and all(block.reason == "faulted" for block in blocks):
            return f"Only the faulted section's {dark} is without supply, and {isolated}{but}."
        if after.unserved_kw:
            return f"No safe switching can restore the {dark} without supply, and {isolated}{but}."
        if after.violations:
            return f"All load is served and {isolated}{but}, which no safe switching was found to clear."
        return f"No switching is needed: {isolated}, and all load is served."
    if after.unserved_kw:
        dark, held = _kilowatts(after.unserved_kw), _held_open(situation)
        cause = f" while {_listed(held)} may not be operated" if held else ""
        return f"No safe switching can restore the {dark} without supply{cause}{_but(after.violations)}."
    if before and (cleared := len(before.violations) - len(after.violations)) > 0:
        return f"No switching is needed: the generator dispatch clears {_count(cleared, 'violation')}."
    if situation.grid.topology.is_radial(situation.closed | situation.free):
        return "No switch that may be operated closes a loop, so there is nothing to reconfigure."
    held_back = restrained and (situation.resting.any() or settings.daily_operations is not None)
    switching = "switching that the dwell time and the daily budget allow" if held_back else "switching"
    if after.violations:
        return f"No safe {switching} was found that clears the {_count(len(after.violations), 'violation')}."
    if restrained and settings.switching_cost:
        return f"No {switching} would save more than it costs."
    return f"No safe {switching} was found that improves on the present state."


def warnings_about(situation: Situation, after: State | None) -> list[str]:
    """What the advice assumes, and what it leaves wrong."""
    network, topology = situation.network, situation.grid.topology
    warnings = [*situation.outlook.warnings, *network.notes]
    if situation.outlook.freshness == "stale":
        warnings.append("The forecast is stale: the figures rest on its last points.")
    if (assumed := situation.switches.assumed_count) and situation.snapshot.trigger != "manual":
        warnings.append(
            f"No position has been reported for {_count(assumed, 'switch', 'switches')}: "
            "the model's is assumed."
        )
    cold_start = situation.powers.running != situation.forecast_powers.running
    if cold_start.any() or not np.array_equal(situation.powers.load_kva, situation.forecast_powers.load_kva):
        warnings.append(
            f"For {situation.settings.cold_minutes:g} min after a pickup, its load counts as cold "
            "and its generators as off."
        )
    if any(unit.dispatch for unit in network.generators):
        warnings.append(
            "Generators do not report their output, so the figures before the advice assume the model's, "
            "and the gains include those of the dispatch."
        )
    if situation.unknown.any():
        names = _listed([network.branches[k].id for k in np.flatnonzero(situation.unknown)])
        warnings.append(
            f"The state of {names} is unknown: the figures assume its last known position, or the model's. "
            "Confirm it before switching."
        )
    # A model that makes a whole line a switch does not say at which end the switch is.
    lines = [network.branches[k] for k in np.flatnonzero(situation.faulted_branches & situation.barred)]
    if names := _listed([line.id for line in lines if abs(line.z_ohm[0][0]) > _IDEAL_OHM] or [""]):
        warnings.append(
            f"Opening {names} is taken to cut the fault off at both ends. Confirm that before any pickup."
        )
    if situation.lost_sources.any():
        names = _listed([network.sources[k].id for k in np.flatnonzero(situation.lost_sources)])
        warnings.append(f"No switch parts the fault from source {names}: it must be switched off upstream.")
    if loops := topology.fixed_loop_count():
        warnings.append(f"The model has {_count(loops, 'loop')} that no switch can open, counted by phase.")
    if after and after.violations:
        worst = _joined([f"{each.kind} at {each.element}" for each in _worst_of_each_kind(after.violations)])
        warnings.append(
            f"Limits are still broken at {_count(len(after.violations), 'place')}, such as {worst}."
        )
    return warnings


def in_words(found: Violation) -> str:
    digits, unit = (1, "%") if found.kind == "overload" else (4, "pu")
    return (
        f"{found.kind} at {found.element}: "
        f"{found.value:.{digits}f} {unit}, where {found.limit:.{digits}f} {unit} is allowed"
    )


def backfeed_warning(regulators: list[str]) -> str:
    return (
        f"This leaves {_listed(regulators)} fed backwards, with no reverse mode. Left to act, as the figures "
        "assume, a regulator can then run to its end stop at any change of load: put it on manual first."
    )


def pole_warnings(situation: Situation, steps: list[Step]) -> list[str]:
    """A model may give each pole of a switch as a switch, and then each is a step."""
    gang, index = situation.grid.topology.gang, situation.network.switch_index
    runs = groupby(steps, lambda step: (step.action, gang[index[step.switch]]))
    return [
        f"Operate {_listed(poles)} together: they are poles between the same two sections. With only some "
        "closed, load between phases would feed the others at a low voltage, which the figures leave out."
        for _, run in runs
        if len(poles := [step.switch for step in run]) > 1
    ]


def parallel_warning(loops: int) -> str:
    return (
        f"This opens {_count(loops, 'loop')} now closed, to run the network radially. Lock the switches of "
        "plant that is to stay in parallel, or mark them as not operable in an overlay."
    )


def fault_names(situation: Situation) -> list[str]:
    network = situation.network
    return [
        network.branches[network.branch_index[fault.branch]].id
        if fault.branch is not None
        else network.buses[network.bus_index[fault.bus or ""]].id
        for fault in situation.faults.located
    ]


def _held_open(situation: Situation) -> list[str]:
    """The open switches between live and dark sections that are locked, or otherwise not to be operated."""
    topology = situation.grid.topology
    live = topology.supply(situation.closed)[0]
    borders = topology.is_traced & (live[topology.from_node] != live[topology.to_node])
    held = np.flatnonzero(topology.is_switch & ~situation.closed & ~situation.free)
    return [
        situation.network.branches[k].id
        for k in np.intersect1d(held, situation.grid.conductors.owner[borders])
    ]


def _relief(steps: list[Step], after: State) -> str | None:
    """What the transfers at the end of a restoration are for."""
    restored = next(step.after for step in reversed(steps) if step.purpose != "transfer")
    cleared = len(restored.violations) - len(after.violations)
    return f"clears {_count(cleared, 'violation')}" if cleared > 0 else None


def _benefits(situation: Situation, before: State | None, after: State) -> list[str]:
    if before is None:
        return ["reaches a state that has a power flow solution, which the present one lacks"]
    clauses = []
    saved_kw = before.loss_kw - after.loss_kw
    if saved_kw >= 0.05:
        of_loss = "" if situation.settings.objective == "loss" else " of loss"
        clauses.append(f"saves {saved_kw:,.1f} kW{of_loss} ({100 * saved_kw / before.loss_kw:.0f} %)")
    if (cleared := len(before.violations) - len(after.violations)) > 0:
        clauses.append(f"clears {_count(cleared, 'violation')}")
    if (after.min_voltage_pu or 0) > (before.min_voltage_pu or 0) + 5e-4:
        clauses.append(f"lifts the lowest voltage to {after.min_voltage_pu:.3f} pu")
    elif (after.max_loading_pct or 0) < (before.max_loading_pct or 0) - 0.5:
        clauses.append(f"lowers the highest loading to {after.max_loading_pct:.0f} %")
    if saved_kw < 0.05:
        if not situation.grid.topology.is_radial(situation.closed):
            clauses.insert(0, "opens loops")
        elif not clauses and saved_kw > 0 and situation.settings.objective == "loss":
            clauses.append(f"saves {1000 * saved_kw:.0f} W")
        elif not clauses:
            clauses.append(
                "lowers the cost" + (" over the forecast" if len(situation.outlook.periods) > 1 else "")
            )
        if saved_kw <= -0.05:
            clauses.append(f"adds {-saved_kw:,.1f} kW of loss")
    return clauses


def _worst_of_each_kind(violations: list[Violation]) -> list[Violation]:
    return [next(found) for _, found in groupby(violations, lambda violation: violation.kind)]


def _but(violations: list[Violation]) -> str:
    worst = [
        f"{each.element} is loaded to {each.value:.0f} %"
        if each.kind == "overload"
        else f"bus {each.element} is at {each.value:.3f} pu"
        for each in _worst_of_each_kind(violations)
    ]
    return f", but {_joined(worst)}" if worst else ""


def _faults(situation: Situation) -> str:
    names = fault_names(situation) or ["an unknown place"]
    return f"the fault{'s' * (len(names) > 1)} at {_listed(names)}"


def _kilowatts(power_kw: float) -> str:
    return f"{power_kw:.2g} kW" if 0 < abs(power_kw) < 1 else f"{power_kw:,.0f} kW"


def _count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def _listed(names: list[str]) -> str:
    extra = len(names) - _NAMES_LISTED
    return _joined([*names[:_NAMES_LISTED], f"{extra} more"] if extra > 1 else names)


def _joined(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
