"""Putting a person's switching order through the verifier."""

from collections.abc import Iterator, Sequence

from tieline.errors import InputError
from tieline.formats.order_table import WrittenOrder, WrittenStep
from tieline.grid.model.network import Network
from tieline.messages.orders import CheckedOrder
from tieline.messages.recommendation import Dispatch, Purpose, Refusal, Step
from tieline.planning.present.situation import Situation
from tieline.planning.report.phrases import first_aliases, joined, leg_names
from tieline.planning.report.replay import advised_powers
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.verify import Breach, Verifier


def check_order(situation: Situation, order: WrittenOrder) -> CheckedOrder:
    """Raises `InputError` if the order names something that the network lacks."""
    network, aliases = situation.grid.network, first_aliases(situation.grid.network)
    dispatch = [Dispatch(**setting._asdict()) for setting in order.dispatch]
    _check_phases(network, dispatch)
    plan = Plan(tuple(_operations(situation, order.steps)), advised_powers(situation, dispatch))
    *audited, (_, _, at_the_end) = Verifier(situation).audit(plan)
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
    return CheckedOrder(safe=not refusals, steps=steps, refusals=refusals)


def _operations(situation: Situation, steps: Sequence[WrittenStep]) -> Iterator[Operation]:
    """A step's purpose follows from the facts. Its author's word for it could excuse it from a rule."""
    topology, closed = situation.grid.topology, situation.switches.closed.copy()
    to_isolate = {*situation.isolation.branches, *situation.work.must_stay_open.nonzero()[0].tolist()}
    live = topology.live_buses(closed)
    # Planned work may interrupt the load that hangs on its section, and no other.
    fed_through_work = live & ~topology.live_buses(closed & ~situation.work.must_stay_open)
    for action, switch in steps:
        branch = situation.grid.network.switch_index[switch]
        closed[branch] = close = action == "close"
        was_live, live = live, topology.live_buses(closed)
        darkened = was_live & ~live
        purpose: Purpose = "restore"
        if (not close and branch in to_isolate) or (darkened.any() and fed_through_work[darkened].all()):
            purpose = "isolate"
            to_isolate.discard(branch)
        elif was_live[topology.from_bus[branch]] and was_live[topology.to_bus[branch]]:
            purpose = "transfer"
        yield Operation(branch, close, purpose)


def _work_left(situation: Situation, plan: Plan) -> list[Breach]:
    """Tieline's own advice may stop at a fault's isolation and leave the work. A written order may not."""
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
