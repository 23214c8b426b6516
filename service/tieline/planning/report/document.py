"""The recommendation that a finished run comes to."""

from typing import Literal

import numpy as np

from tieline.grid.arrays import Bools
from tieline.grid.backfeed import turned_round
from tieline.grid.flow import Flow
from tieline.messages.recommendation import (
    Bound,
    DarkBlock,
    Dispatch,
    Inputs,
    Notice,
    PlacedTag,
    Recommendation,
    Solver,
    Status,
    Step,
)
from tieline.planning.inputs.situation import Situation
from tieline.planning.report.notices import cautions
from tieline.planning.report.wording import (
    backfeed_warning,
    fault_names,
    parallel_warning,
    pole_warnings,
    reason_for,
    reason_to_hold,
    warnings_about,
)
from tieline.planning.run import Run
from tieline.planning.switching.figures import describe
from tieline.planning.switching.verify import Verified


def report(run: Run, restrained: bool, bound: Bound | None) -> Recommendation:
    situation, snapshot, adopted = run.situation, run.situation.snapshot, run.adopted
    present = situation.present
    before = describe(present, situation.limits, situation.forecast_powers) if present else None
    status: Status = "failed"
    steps, dark, after = [], [], None
    if adopted is None:
        unsolvable = run.refusals[0].rule == "no_solution"
        cause = (
            "the power flow has no solution at this load" if unsolvable else "the verifier refused every plan"
        )
        reason = f"No advice can be confirmed: {cause}"
        borders = [situation.network.branches[operation.branch].id for operation in run.isolation]
        reason += f", though opening {', '.join(borders)} would isolate the fault." if borders else "."
    else:
        steps, dark = _steps(situation, adopted), _dark_blocks(situation, adopted.final)
        after = describe(adopted.final, situation.limits, situation.forecast_powers)
        status = "switch" if steps else "hold"
        if steps:
            reason = reason_for(situation, steps, before, after, dark)
        else:
            reason = run.hold_reason or reason_to_hold(situation, before, after, dark, restrained)
    warnings = cautions(situation, steps, before, after, adopted.final) if adopted and after else []
    warnings += run.warnings + warnings_about(situation, after)
    warnings[:0] = [
        f"Put the regulators and capacitor controls on manual before step {step.sequence}, and back once its "
        "loop is open: left to act, they would run against each other."
        for step in steps
        if step.hold_controls
    ]
    warnings[:0] = pole_warnings(situation, steps)
    if adopted and (turned := turned_round(situation.grid, adopted.final.closed)):
        warnings.insert(0, backfeed_warning([regulator.id for regulator in turned]))
    if run.stopwatch.cut_short:
        warnings.insert(
            0, "The time limit cut the search short: this is the best checked plan found by then."
        )
    if adopted and (loops := adopted.final.loop_count):
        warnings.append(f"The network is left meshed: closed switches make {loops} loop{'s' * (loops > 1)}.")
    elif steps and (start := situation.after_isolation) and start.loop_count:
        warnings.append(parallel_warning(start.loop_count))
    network, suspects = situation.network, situation.faults.suspects
    notices = [*snapshot.notices, *suspects.notices]
    if trips := _names(situation, suspects.trips):
        text = f"The fault that opened {', '.join(trips)} is not located. Close nothing on to its section."
        notices.append(Notice(code="fault_not_located", severity="danger", text=text))
    notices += [Notice(code="caution", severity="warning", text=text) for text in warnings]
    notices.sort(key=lambda notice: ("danger", "warning", "info").index(notice.severity))
    return Recommendation(
        id=snapshot.run_id,
        network=snapshot.network_id or snapshot.network.name,
        trigger=snapshot.trigger,
        created_at=snapshot.time,
        valid_until=snapshot.time + snapshot.valid_for,
        status=status,
        reason=reason,
        steps=steps,
        open_switches=_open_switches(situation, adopted.final.closed if adopted else situation.closed),
        dispatch=_dispatch(situation, adopted.final) if adopted else [],
        before=before,
        after=after,
        dark_blocks=dark,
        refusals=run.refusals,
        inputs=Inputs(
            forecast=situation.outlook.freshness,
            forecast_issued_at=situation.outlook.issued_at,
            faults=fault_names(situation),
            open_switches=_open_switches(situation, situation.closed),
            assumed_switches=situation.switches.assumed_count,
            locked_switches=_names(situation, situation.switches.locked),
            tags=[
                PlacedTag(switch=network.branches[network.switch_index[tag.switch]].id, reason=tag.reason)
                for tag in snapshot.tags
            ],
            unlocated_trips=trips,
        ),
        warnings=[notice.text for notice in notices],
        notices=notices,
        solver=Solver(
            method=run.method,
            sca_iterations=run.sca_iterations,
            stage_seconds={name: round(seconds, 6) for name, seconds in run.stopwatch.stage_seconds.items()},
            cut_short=run.stopwatch.cut_short,
            bound=bound,
            seconds=round(run.stopwatch.seconds, 6),
        ),
    )


def _steps(situation: Situation, adopted: Verified) -> list[Step]:
    steps: list[Step] = []
    alias_of = {name: alias for alias, name in reversed(list(situation.network.aliases.items()))}
    for operation, state, held in zip(
        adopted.plan.operations, adopted.states, adopted.controls_held, strict=True
    ):
        branch = situation.network.branches[operation.branch]
        steps.append(
            Step(
                sequence=len(steps) + 1,
                action="close" if operation.close else "open",
                switch=branch.id,
                purpose=operation.purpose,
                after=state,
                alias=alias_of.get(branch.id),
                remote=branch.switch is not None and branch.switch.remote,
                hold_controls=held,
            )
        )
    return steps


def _open_switches(situation: Situation, closed: Bools) -> list[str]:
    return [
        situation.network.branches[k].id for k in np.flatnonzero(situation.grid.topology.is_switch & ~closed)
    ]


def _names(situation: Situation, branches: Bools) -> list[str]:
    return [situation.network.branches[k].id for k in np.flatnonzero(branches)]


def _dispatch(situation: Situation, final: Flow) -> list[Dispatch]:
    legs = situation.grid.generators
    output_kva = final.powers.generation_kva * final.energises(legs.ports)
    return [
        Dispatch(generator=unit.id, phase=phase, p_kw=round(kva.real, 4), q_kvar=round(kva.imag, 4))
        for k, unit in enumerate(situation.network.generators)
        if unit.dispatch
        for phase, kva in zip(situation.leg_names(k), output_kva[legs.owner == k].tolist(), strict=True)
    ]


def _dark_blocks(situation: Situation, final: Flow) -> list[DarkBlock]:
    """The blocks that are faulted, or have load without supply."""
    grid, block = situation.grid, situation.grid.topology.block
    dark_legs = np.flatnonzero(~final.load_served)
    dark = np.union1d(block[grid.loads.ports.bus[dark_legs]], block[situation.faulted_buses])
    if not len(dark):
        return []
    load_kw = np.bincount(
        block[grid.loads.ports.bus[dark_legs]], situation.powers.load_kva.real[dark_legs], len(block)
    )
    reachable = grid.topology.supply(situation.isolated | (situation.free & ~situation.barred))[0]
    cut_off = set(block[grid.loads.ports.bus[~reachable[grid.loads.ports.plus]]].tolist())
    faulted = set(block[situation.faulted_buses].tolist())
    suspected = set(block[situation.faults.suspect_buses].tolist())
    buses: dict[int, list[str]] = {number: [] for number in dark.tolist()}
    for bus, number in zip(situation.network.buses, block.tolist(), strict=True):
        if number in buses and not bus.internal:
            buses[number].append(bus.id)

    def reason(number: int) -> Literal["faulted", "no path", "limits"]:
        return "faulted" if number in faulted else "no path" if number in cut_off else "limits"

    return [
        DarkBlock(buses=names, load_kw=round(load_kw[k], 4), reason=reason(k), located=k not in suspected)
        for k, names in buses.items()
        if names
    ]
