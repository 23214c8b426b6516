"""Putting a person's switching order through the verifier."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from tieline.errors import InputError
from tieline.formats.order_table import WrittenOrder, WrittenStep
from tieline.grid.model.network import Network
from tieline.grid.model.powers import Powers
from tieline.messages.orders import CheckedOrder
from tieline.messages.recommendation import Control, Dispatch, Recommendation, Refusal, Solver, Step
from tieline.messages.rules import explained
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.present.situation import Situation, assess
from tieline.planning.report.document import inputs_of
from tieline.planning.report.notices import about_the_inputs
from tieline.planning.report.phrases import first_aliases, joined, kilowatts, leg_names
from tieline.planning.report.replay import advised_powers
from tieline.planning.stages.way_back import EASED, eased_bounds
from tieline.planning.switching.figures import describe
from tieline.planning.switching.operations import Plan
from tieline.planning.switching.verify import Breach, Verifier
from tieline.planning.switching.written import operations_for


def check_order(situation: Situation, order: WrittenOrder) -> CheckedOrder:
    """Raises `InputError` if the order names something that the network lacks."""
    plan = Plan(tuple(operations_for(situation, order.steps)), _powers_after(situation, order, 0))
    checked = _checked(situation, order, plan)
    if not checked.safe and (bounds := eased_bounds(situation, plan.operations)):
        eased = _checked(replace(situation, bounds=bounds), order, plan)
        if eased.safe:
            return eased.model_copy(update={"notices": [EASED, *eased.notices]})
    return checked


def _checked(situation: Situation, order: WrittenOrder, plan: Plan) -> CheckedOrder:
    network, aliases = situation.grid.network, first_aliases(situation.grid.network)
    places = {done for done, _ in order.dispatch + order.controls}
    changes = {done: _powers_after(situation, order, done) for done in sorted(places)}
    *audited, (_, _, at_the_end) = Verifier(situation).audit(plan, changes)
    steps = [
        Step(
            sequence=number,
            action="close" if operation.close else "open",
            switch=(branch := network.branches[operation.branch]).id,
            purpose=operation.purpose,
            after=state,
            alias=aliases.get(branch.id),
            remote=branch.switch is not None and branch.switch.remote,
            hold_controls=controls_held,
        )
        for number, (operation, (state, controls_held, _)) in enumerate(
            zip(plan.operations, audited, strict=True), 1
        )
    ]
    by_step = [(number, breaches) for number, (_, _, breaches) in enumerate(audited, 1)]
    refusals = list(_first_breaches([*by_step, (0, at_the_end + _work_left(situation, plan))]))
    notices = [*situation.snapshot.notices, *about_the_inputs(situation)]
    return CheckedOrder(safe=not refusals, steps=steps, refusals=refusals, notices=notices)


def as_advice(snapshot: Snapshot, steps: Sequence[WrittenStep]) -> Recommendation:
    """The verdict in the form of advice, for a study. Steps that break a rule have the status `failed`."""
    started_s, situation = time.monotonic(), assess(snapshot)
    checked, inputs = check_order(situation, WrittenOrder(list(steps), [], [])), inputs_of(situation)
    positions = dict.fromkeys(inputs.open_switches, "open") | {
        step.switch: step.action for step in checked.steps
    }
    after, present = checked.steps[-1].after, situation.present
    if checked.safe:
        dark = kilowatts(after.unserved_kw) if after.unserved_kw else "nobody"
        reason = f"Your steps are safe, and leave {dark} without supply."
    else:
        reason = f"Your steps are not safe: {explained(checked.refusals[0])}."
    return Recommendation(
        id=snapshot.run_id,
        network=snapshot.network_id or snapshot.network.name,
        trigger=snapshot.trigger,
        created_at=snapshot.time,
        valid_until=snapshot.time + snapshot.valid_for,
        status="switch" if checked.safe else "failed",
        reason=reason,
        steps=checked.steps,
        open_switches=[name for name, action in positions.items() if action == "open"],
        before=describe(present, situation.limits, situation.forecast_powers) if present else None,
        after=after,
        refusals=checked.refusals,
        inputs=inputs,
        warnings=[notice.text for notice in checked.notices],
        notices=checked.notices,
        solver=Solver(method="none", seconds=round(time.monotonic() - started_s, 6), sca_iterations=0),
    )


def _powers_after(situation: Situation, order: WrittenOrder, done: int) -> Powers:
    """The powers with all that the order sets before its next step, once so many are done."""
    dispatch = [Dispatch(**setting._asdict()) for above, setting in order.dispatch if above <= done]
    _check_phases(situation.grid.network, dispatch)
    latest = {position.element: position for above, position in order.controls if above <= done}
    return advised_powers(situation, dispatch, [Control(**each._asdict()) for each in latest.values()])


def _work_left(situation: Situation, plan: Plan) -> list[Breach]:
    """Check that the work is cut out.

    Tieline's own advice may stop at a fault's isolation, but a written order may not.
    """
    closed = situation.switches.closed.copy()
    for operation in plan.operations:
        closed[operation.branch] = operation.close
    is_left = (closed & situation.work.must_stay_open).any()
    return [("work_not_isolated", situation.grid.network.name, None, None)] if is_left else []


def _first_breaches(by_step: Sequence[tuple[int, list[Breach]]]) -> Iterator[Refusal]:
    """The worst of each rule at each step. A breach that the step before had too is not repeated."""
    standing: set[tuple[str, str]] = set()
    for step, breaches in by_step:
        named = set()
        for rule, element, value, limit in breaches:
            if (rule, element) not in standing and rule not in named:
                named.add(rule)
                yield Refusal(rule=rule, step=step, element=element, value=value, limit=limit)
        standing = {(rule, element) for rule, element, _, _ in breaches}


def _check_phases(network: Network, dispatch: Sequence[Dispatch]) -> None:
    for setting in dispatch:
        legs = leg_names(network, network.generator_index[setting.generator])
        if setting.phase not in legs:
            raise InputError(
                f"the set point of {setting.generator} is for the phase {setting.phase!r}, "
                f"but it has {joined(legs)}"
            )
