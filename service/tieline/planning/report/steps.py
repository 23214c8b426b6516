"""The steps of an order, with their stages and times, and the energy that is not supplied meanwhile."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tieline.messages.recommendation import Step
from tieline.planning.present.repair import HOUR
from tieline.planning.present.situation import Situation
from tieline.planning.report.neighbours import note_for
from tieline.planning.report.phrases import first_aliases, joined
from tieline.planning.stages.islands import dark_sections, first_touch
from tieline.planning.switching.minutes import awaited_crews, minutes_until_done
from tieline.planning.switching.order import Order


def steps_of(situation: Situation, order: Order) -> list[Step]:
    network, stops = situation.grid.network, _stops(situation, order)
    alias_of, minutes = first_aliases(network), minutes_until_done(situation, order.operations)
    crew_at = {
        closing: network.branches[order.operations[awaited].branch].id
        for closing, awaited in awaited_crews(situation, order.operations).items()
    }
    stages, steps = list(_stages(situation, order, list(crew_at))), []
    for k, (operation, reached) in enumerate(zip(order.operations, order.reached, strict=True)):
        name = network.branches[operation.branch].id
        started = [island.generator for island in order.islands if island.after_step == k > 0]
        notes = (
            k in crew_at and f"First wait until a crew is at {crew_at[k]}, to keep the parallel short.",
            stops[k] and f"First make sure that {joined(stops[k])} is stopped.",
            started and f"First start {joined(started)}, to hold an island.",
            note_for(situation.grid, operation),
        )
        steps.append(
            Step(
                sequence=k + 1,
                action="close" if operation.close else "open",
                switch=name,
                purpose=operation.purpose,
                after=reached.state,
                alias=alias_of.get(name),
                remote=not situation.switches.is_on_site[operation.branch],
                hold_controls=reached.controls_held,
                note=" ".join(note for note in notes if isinstance(note, str)) or None,
                stage=stages[k],
                expected_minutes=round(float(minutes[k]), 3),
                stop_first=stops[k],
            )
        )
    return steps


def energy_not_supplied_kwh(situation: Situation, order: Order) -> float:
    """Sum the forecast load that is dark from now until the repair.

    The last period stands for all after it.
    """
    legs, now = situation.grid.loads.ports, situation.snapshot.time
    live = [
        situation.grid.topology.supply(situation.switches.closed)[0],
        *(each.live for each in order.reached),
    ]
    live[-1] = order.live
    state_from = np.append(0, minutes_until_done(situation, order.operations) / 60)
    periods = situation.outlook.periods
    period_from = np.array([0, *((period.start - now) / HOUR for period in periods[1:])])
    times = np.unique(np.minimum([*state_from, *period_from, np.inf], situation.hours_to_repair))
    energy_kwh = 0.0
    for start, hours in zip(times, np.diff(times), strict=False):
        nodes = live[np.searchsorted(state_from, start, "right") - 1]
        load_kw = periods[np.searchsorted(period_from, start, "right") - 1].powers.load_kva.real
        energy_kwh += hours * float(np.maximum(load_kw, 0) @ ~(nodes[legs.plus] & nodes[legs.minus]))
    return round(energy_kwh, 3)


def _stages(situation: Situation, order: Order, waiting: list[int]) -> Iterator[int]:
    """A stage begins with the first operation that needs or awaits a crew, and with each after a pickup.

    An interruption that makes room for a crew's pickup belongs to that crew's stage.
    """
    stage, has_delivered, served_kw = 1, True, np.nan
    on_site = situation.switches.is_on_site[[operation.branch for operation in order.operations]]
    on_site[waiting] = True
    for k, (operation, reached) in enumerate(zip(order.operations, order.reached, strict=True)):
        interrupts = operation.purpose == "restore" and reached.state.served_kw < served_kw
        if has_delivered and (on_site[k] or (interrupts and on_site[k:].any())):
            stage, has_delivered = stage + 1, False
        has_delivered |= reached.state.served_kw > served_kw
        served_kw = reached.state.served_kw
        yield stage


def _stops(situation: Situation, order: Order) -> dict[int, list[str]]:
    """List, by operation, the generators to stop first.

    Nobody reports whether one runs, so each is taken to.
    """
    starts = {island.generator: island.after_step for island in order.islands}
    stops = defaultdict(list)
    for unit, section in dark_sections(situation):
        if (touch := first_touch(situation, order.operations[: starts.get(unit.id)], section)) is not None:
            stops[touch].append(unit.id)
    # One that the order itself parts from the grid may go on holding its section.
    grid, stopped = situation.grid, {name for names in stops.values() for name in names}
    for number, unit in enumerate(grid.network.generators):
        if unit.grid_forming and unit.id not in stopped:
            node = grid.generators.ports.plus[np.searchsorted(grid.generators.owner, number)]
            live = [each.live[node] for each in order.reached[: starts.get(unit.id)]]
            if back := [k for k in range(1, len(live)) if live[k] > live[k - 1]]:
                stops[back[0]].append(unit.id)
    return stops
