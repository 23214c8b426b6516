"""A control room's operator, who follows the advice, reports what crews find, and sometimes acts alone."""

from collections.abc import Callable
from random import Random
from typing import Any, get_args

import numpy as np

from tieline.drill.islands import Islands
from tieline.drill.judge import Crew, DrillError, Judge
from tieline.drill.layout import Layout, Place, Site
from tieline.drill.plant import Damage, Habit, Plant
from tieline.drill.scada import ControlRoom, Scada
from tieline.grid.flow.exact import SwitchState
from tieline.grid.flow.paralleling import angle_across_deg
from tieline.messages.recommendation import Recommendation
from tieline.messages.topics import INBOUND

# Longer than the latest report and the indicators' wait together.
_PATIENCE_S = 130.0
_STEP_S = 4.0, 20.0
# Advice that needs more orders than this to come to rest goes round in circles.
_MOST_ORDERS = 30
_DRIVE_S = 600.0, 5400.0
_ADOPTED_SHARE = 0.25
_MOST_ANGLE_DEG = 5.0


class Operator:
    """Each public method but `seed` is one turn of an episode, and does nothing where it does not apply."""

    def __init__(
        self, layout: Layout, room: ControlRoom, noise: Random | None, cold_minutes: float = 0.0
    ) -> None:
        self.chance, self._cold_s = Random(0), 60 * cold_minutes
        self._layout, self._room, self._crews = layout, room, list[Crew]()
        self.scada = Scada(layout, room, noise)
        self._plant = Plant(layout, self.scada.trip, self.scada.indication)
        self._islands = Islands(self._plant, room)
        self._judge = Judge(self._plant, self.scada, room, self._crews, self._islands)
        self._van_at: str | None = None
        self._work: list[Place] = []
        self._own_openings: set[int] = set()
        self.steps = 0

    def seed(self, seed: float) -> None:
        """Each turn has a seed of its own, so that leaving one out changes the choices of no other."""
        self.chance.seed(seed)
        if self.scada.chance:
            self.scada.chance.seed(seed / 2)

    def spoil_indicators(self) -> None:
        chance, indicators = self.chance, self._layout.indicators
        for switch in chance.sample(indicators, min(len(indicators), 1 + len(indicators) // 4)):
            habit = self.scada.habits[switch] = chance.choice((*get_args(Habit), "silent", "stuck set"))
            self._room.narrate(f"The indicator on {self._layout.name(switch)} is {habit}.")
            self.scada.indication(switch)
        self._room.wait(_PATIENCE_S)

    def hear_a_stray_meter(self) -> None:
        """Let one meter report dark while its customer has supply. It then recovers by itself."""
        loads = self._layout.network.loads
        if loads and self.scada.chance:
            load = self.chance.choice(loads).id
            self.scada.meter(load, "dark")
            self.follow()
            self._judge.normality(self._advice())
            self.scada.meter(load, "live")
            self._room.wait(_PATIENCE_S)

    def make_parallel(self) -> None:
        """Close a tie by hand, between two live sides that are in step."""
        layout, plant = self._layout, self._plant
        angle = angle_across_deg(layout.grid, SwitchState(layout.grid, plant.closed).no_load)
        live = plant.live_blocks()
        ties = [
            k for k in self._by_hand(False) if live.issuperset(layout.ends[k]) and angle[k] < _MOST_ANGLE_DEG
        ]
        if ties:
            self._operate(self.chance.choice(ties), True, "by hand")

    def fault(
        self, site: Site = "feeder", count: int = 1, failing_breaker: bool = False, at: str = ""
    ) -> None:
        """Let faults strike in one instant, and on a closed loop if there is one. `at` names a place."""
        layout, plant = self._layout, self._plant
        self._room.wait(self.chance.uniform(*_STEP_S) if plant.faults else 0)
        live, taken = plant.live_blocks(), {*(fault.place for fault in plant.faults), *self._work}
        places = [
            place
            for place in layout.places[site] or layout.places["feeder"]
            if live.issuperset(layout.blocks_at(place)) and place not in taken
            if place.line is None or plant.closed[place.line]
        ]
        if ties := np.flatnonzero(plant.closed & ~layout.topology.closed_as_given).tolist():
            near = layout.spread(
                layout.ends[ties[0]], lambda k: plant.closed[k] and k not in layout.protective
            )
            is_looped = layout.topology.loop_count(plant.closed)
            places = [place for place in places if is_looped and near & {*layout.blocks_at(place)}] or places
        places = [place for place in places if place.name == at] or places
        struck = self.chance.sample(places, min(count, len(places)))
        for place in struck:
            self._room.narrate(f"A fault strikes {place.field} {place.name}. Nobody knows that yet.")
        plant.strike(*(Damage(place, failing_breaker) for place in struck))

    def lose_supply(self) -> None:
        layout, source = self._layout, self.chance.randrange(len(self._layout.source_blocks))
        self._plant.sources_on[source] = False
        self._room.narrate(f"The supply to {layout.network.sources[source].id} is lost upstream.")
        self.scada.report("outage", state="active", bus=layout.network.sources[source].bus)

    def try_closing(self) -> None:
        """Look for the fault by hand: open a dead switch, then close a tripped one, or else a tie."""
        layout, plant, chance = self._layout, self._plant, self.chance
        live = plant.live_blocks()
        if dead := [k for k in self._by_hand(True) if live.isdisjoint(layout.ends[k])]:
            self._operate(chance.choice(dead), False, "by hand")
        borders = [k for k in self._by_hand(False) if len(live.intersection(layout.ends[k])) == 1]
        tripped = [k for k in borders if k in plant.tripped]
        if borders and not self._work:
            self._operate(
                chance.choice(tripped if tripped and chance.random() < 0.7 else borders), True, "by hand"
            )

    def plan_work(self) -> None:
        live = self._plant.live_blocks()
        places = [place for place in self._layout.places["feeder"] if place.block in live]
        for place in self.chance.sample(places, min(1, len(places))):
            self._room.narrate(f"Work is planned at {place.field} {place.name}.")
            self._work.append(place)
            self._report_outage(place, "active", cause="work")

    def locate(self) -> None:
        for fuse in list(self.scada.unseen):
            self._room.wait(_PATIENCE_S)
            self._judge.unseen(self._advice(), self.scada.unseen.pop(fuse))
            self._room.narrate(f"A crew finds {self._layout.name(fuse)} blown.")
            self.scada.position(fuse, bool(self._plant.closed[fuse]))
        for fault in self._plant.faults:
            if not fault.is_reported:
                self._room.wait(self.chance.uniform(60, 7200))
                self._room.narrate(f"A crew finds the fault at {fault.place.field} {fault.place.name}.")
                tripped = (
                    [self._layout.name(k) for k in self._plant.tripped]
                    if self.chance.random() < 0.3
                    else None
                )
                self._report_outage(fault.place, "active", tripped=tripped or None)
                fault.is_reported = True

    def follow(self, *, is_hasty: bool = False, most_steps: int | None = None, skips: bool = False) -> None:
        """Carry out advice until it says to hold. A hasty operator does not wait for late reports."""
        may_adopt = self.scada.chance is not None and not (is_hasty or most_steps or skips)
        for _ in range(_MOST_ORDERS):
            self._room.wait(1.0 if is_hasty else _PATIENCE_S)
            advice = self._advice()
            if may_adopt and advice.options:
                advice, may_adopt = self._consider_options(advice), False
            if not self._carry_out(advice, most_steps, skips) or is_hasty or most_steps or skips:
                return
        raise DrillError("no advice", f"The advice does not come to rest. The last was: {advice.reason}")

    def check_supply(self) -> None:
        """Report all that is known, follow the advice, and see that no healthy load is left dark."""
        self.locate()
        self.follow()
        self._release_trips()
        self._judge.supply(self._advice(), {place.block or 0 for place in self._work}, "healthy load dark")

    def place_tags(self) -> None:
        """A crew tags each open switch around a dead site, in any order."""
        layout, plant = self._layout, self._plant
        for place in (*(fault.place for fault in plant.faults if fault.is_reported), *self._work):
            if not plant.is_fed(place):
                blocks = layout.spread(
                    [] if place.block is None else [place.block], lambda k: plant.closed[k]
                )
                around = {k for block in blocks for k in layout.around[block] if not plant.closed[k]}
                around = {k for k in around if not blocks.issuperset(layout.ends[k])}
                crew = Crew(f"crew {len(self._crews) + 1}", blocks)
                for switch in self._shuffled(around if place.line is None else {place.line}):
                    crew.tags.append(switch)
                    self._report_tag(crew, switch, "placed")
                self._crews.append(crew)

    def repair(self) -> None:
        """End every outage. The crews' tags may still be up."""
        layout, plant = self._layout, self._plant
        self.locate()
        self._room.wait(self.chance.uniform(600, 14_400))
        self._room.narrate(f"The repairs{' and the work' * bool(self._work)} are done.")
        repaired, plant.faults = plant.faults, []
        for fault in repaired:
            self._report_outage(fault.place, "cleared")
        while self._work:
            self._report_outage(self._work.pop(), "cleared", cause="work")
        for source in np.flatnonzero(~plant.sources_on):
            plant.sources_on[source] = True
            self.scada.report("outage", state="cleared", bus=layout.network.sources[source].bus)

    def remove_tags(self, *, follows: bool = True) -> None:
        """Remove the tags in any order.

        Advice is followed before each crew's last tag, and before some others.
        """
        for crew in self._crews:
            for switch in self._shuffled(set(crew.tags)):
                if follows and (len(crew.tags) == 1 or self.chance.random() < 0.3):
                    self.follow()
                crew.tags.remove(switch)
                self._report_tag(crew, switch, "removed")

    def check_way_back(self) -> None:
        """End whatever is still open, and see that the advice brings everything back."""
        layout, plant = self._layout, self._plant
        if plant.faults or self._work or not plant.sources_on.all():
            self.repair()
        self.remove_tags(follows=False)
        self._room.wait(_PATIENCE_S)
        for fuse in [k for k, kind in layout.kinds.items() if kind == "fuse"]:
            if layout.topology.closed_as_given[fuse] and not plant.closed[fuse]:
                self._operate(fuse, True, "with a new fuse")
        self.follow()
        self._release_trips()
        self._wait_out_the_cold()
        self._judge.normality(self._advice())

    def _wait_out_the_cold(self) -> None:
        """A limit may keep load dark until what was picked up has its generators back."""
        steps = None
        while self.steps != steps and any(each.reason == "limits" for each in self._advice().dark_blocks):
            steps = self.steps
            self._room.narrate("The operator waits for cold load to pass, and for generators to return.")
            self._room.wait(self._cold_s)
            self._room.renew()
            self.follow()

    def _advice(self) -> Recommendation:
        advice = self._room.advice()
        # With a trip still unreported, the positions that are known may be ones that no network could run in.
        is_excused = advice.before is None and self._room.awaits("switch", "outage")
        has_failed = advice.status == "failed" and not is_excused
        if has_failed or any(notice.code == "search_failed" for notice in advice.notices):
            raise DrillError("no advice", " ".join([advice.reason, *advice.warnings[:1]]))
        return advice

    def _consider_options(self, advice: Recommendation) -> Recommendation:
        """Decide whether to adopt an option, and return the advice that stands afterwards."""
        if self.chance.random() >= _ADOPTED_SHARE or self._room.awaits(*INBOUND):
            return advice
        option = self.chance.choice(advice.options)
        self._room.narrate(f"The operator adopts the option that serves {option.after.served_kw:.0f} kW.")
        steps = [{"action": step.action, "switch": step.switch} for step in option.steps]
        self._room.send(
            "option", {"time": self._room.now(), "state": "adopted", "steps": steps, "breaks": option.breaks}
        )
        self._room.wait(1.0)
        self._judge.adoption(option, advice := self._advice())
        return advice

    def _carry_out(self, advice: Recommendation, most_steps: int | None, skips: bool) -> bool:
        """Carry out advice until other advice replaces it. Return whether it had steps."""
        plant, index, steps = self._plant, self._layout.network.switch_index, advice.steps[:most_steps]
        skipped = self.chance.randrange(len(steps)) if skips and steps else len(steps)
        in_use = {island.generator for island in advice.islands}.union(*(step.stop_first for step in steps))
        self._islands.stop(set(self._islands.running) - in_use)
        self._start_islands(advice, 0)
        for number, step in enumerate(steps):
            switch, close = index[step.switch], step.action == "close"
            if number == skipped or plant.closed[switch] == close:
                continue
            if not (step.remote or self._still_stands_on_arrival(advice, number)):
                break
            self._islands.stop(step.stop_first)
            if close and number < skipped:
                self._judge.closing(switch)
            self.steps += 1
            self._operate(switch, close, "as advised" if number < skipped else "out of its turn")
            if self._room.is_replaced(advice):
                break
            if number < skipped:
                self._start_islands(advice, number + 1)
        return bool(steps)

    def _start_islands(self, advice: Recommendation, after_step: int) -> None:
        for island in advice.islands:
            if island.after_step == after_step:
                self._islands.start(island.generator)
                self._judge.islands()

    def _still_stands_on_arrival(self, advice: Recommendation, number: int) -> bool:
        """A crew drives to the switch. Meanwhile late reports come in, and the schedule renews the advice."""
        steps = advice.steps[number:]
        if self._van_at == steps[0].switch:
            return True
        self._van_at = steps[0].switch
        self._room.narrate(f"A crew drives to {self._van_at}.")
        self._room.wait(self.chance.uniform(*_DRIVE_S))
        self._room.renew()
        renewed = self._advice()
        is_the_same = [(s.action, s.switch) for s in renewed.steps] == [(s.action, s.switch) for s in steps]
        return renewed is advice or (is_the_same and not (advice.islands or renewed.islands))

    def _operate(self, switch: int, close: bool, how: str) -> None:
        plant, name = self._plant, self._layout.name(switch)
        self._room.wait(self.chance.uniform(*_STEP_S))
        self._room.narrate(f"The operator {'closes' if close else 'opens'} {name}, {how}.")
        if not close and (how != "as advised" or self._room.awaits("switch", "outage")):
            self._own_openings.add(switch)
        if how != "as advised":
            self._islands.stop(self._islands.running)
        plant.operate(switch, close)
        self._judge.islands()
        self.scada.position(switch, close)
        plant.protect()

    def _release_trips(self) -> None:
        """Let a patrol clear the trips that nothing else can: an opening by hand, or one with a false
        indicator.
        """
        has_lied = "stuck clear" in self.scada.habits.values()
        index = self._layout.network.switch_index
        suspects = self._advice().inputs.unlocated_trips
        if names := [name for name in suspects if has_lied or index[name] in self._own_openings]:
            self._room.narrate(f"A patrol finds nothing more beyond {', '.join(names)}.")
            self.scada.report("outage", state="cleared", tripped=names)
            self.follow()

    def _by_hand(self, closed: bool) -> list[int]:
        """The switches in that position that can break load, on as many phases as the network has."""
        branches = self._layout.network.branches
        phases = max(len(branches[k].conductors) for k in self._layout.kinds)
        return [
            k
            for k, kind in self._layout.kinds.items()
            if self._plant.closed[k] == closed and kind not in ("fuse", "disconnector")
            if (device := branches[k].switch)
            and device.operable
            and len(branches[k].conductors) >= min(phases, 3)
        ]

    def _shuffled(self, switches: set[int]) -> list[int]:
        return self.chance.sample(sorted(switches), len(switches))

    def _report_outage(self, place: Place, state: str, **fields: Any) -> None:
        given = {name: value for name, value in fields.items() if value is not None}
        self.scada.report("outage", state=state, **{place.field: place.name}, **given)

    def _report_tag(self, crew: Crew, switch: int, state: str) -> None:
        self._room.wait(self.chance.uniform(*_STEP_S))
        self._room.narrate(f"The tag of {crew.name} on {self._layout.name(switch)} is {state}.")
        self.scada.report("tag", state=state, switch=self._layout.name(switch), reason=crew.name)


Turn = Callable[[Operator], None]
