"""What stands on a diagram besides the network: faults, trips, work, locks, tags and steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline.grid.arrays import Bools, Floats
from tieline.grid.model.topology import components
from tieline.messages.recommendation import Recommendation
from tieline.web import wording
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import Sketch
from tieline.web.elements import Element

_MAX_STEPS_AHEAD = 12


class Moment(NamedTuple):
    """Which state of a run to draw, and what to say on it."""

    moved: tuple[tuple[str, bool], ...] = ()
    """The switches that have moved since the run, and whether each is closed."""
    numbers: tuple[tuple[int, int], ...] = ()
    """The steps ahead: each one's place in the run, and its number in the order."""
    has_next: bool = False
    """Whether the first step ahead is the one to carry out now."""
    locks: tuple[wording.Lock, ...] = ()
    to_tag: tuple[str, ...] = ()
    hazards: tuple[tuple[str, str], ...] = ()
    """What the run did not know: each switch that has tripped, and each branch or bus with a fault."""
    found: Element | None = None

    @classmethod
    def at_start(cls, advice: Recommendation) -> "Moment":
        numbers, locks = (
            tuple(enumerate(step.sequence for step in advice.steps)),
            wording.locks(advice.inputs),
        )
        return cls((), numbers, True, tuple(locks), tuple(wording.still_to_tag(advice, locks)))


class Mark(NamedTuple):
    kind: str
    """The name of its label's style, and of its symbol if it has one."""
    text: str
    place: Floats


def outage_marks(scene: Scene, sketch: Sketch, closed: Bools, suspected: Bools) -> Iterator[Mark]:
    """`suspected` flags the sketch's nodes."""
    network, inputs = scene.grid.network, scene.advice.inputs
    on_branches = [(network.branches[k].id, "", sketch.branch_xy[k]) for k in scene.faulted_branches]
    at_buses = [(network.buses[k].id, "at ", sketch.xy[sketch.node_of_bus[k]]) for k in scene.faulted_buses]
    for name, at, place in on_branches + at_buses:
        kind = "work" if name in inputs.work else "fault"
        yield Mark(kind, f"{kind.upper()} {at}{name}", place)
    joining = sketch.ends[suspected[sketch.ends].all(axis=1)]
    section = components(sketch.count, *joining.T)
    for number in np.unique(section[suspected]):
        points = sketch.xy[section == number]
        middle = points[np.hypot(*(points - points.mean(axis=0)).T).argmin()]
        yield Mark("suspected fault", "SUSPECTED SECTION", middle)
    for name in inputs.unlocated_trips:
        if (branch := network.switch_index.get(name)) is not None and not closed[branch]:
            yield Mark("tripped", f"TRIPPED {name}", sketch.branch_xy[branch])


def hazard_marks(scene: Scene, sketch: Sketch, moment: Moment) -> Iterator[Mark]:
    network = scene.grid.network
    for kind, name in moment.hazards:
        if kind == "bus" and name in network.bus_index:
            yield Mark("fault", f"FAULT at {name}", sketch.xy[sketch.node_of_bus[network.bus_index[name]]])
        elif kind != "bus" and name in network.branch_index:
            mark = "tripped" if kind == "switch" else "fault"
            yield Mark(mark, f"{mark.upper()} {name}", sketch.branch_xy[network.branch_index[name]])


def lock_marks(scene: Scene, sketch: Sketch, moment: Moment) -> Iterator[Mark]:
    switch_index = scene.grid.network.switch_index
    for lock in moment.locks:
        # A tag outlives its switch when the model changes.
        if lock.switch in switch_index:
            yield Mark("lock or tag", str(lock), sketch.branch_xy[switch_index[lock.switch]])
    for name in moment.to_tag:
        yield Mark("to tag", f"TO TAG {name}", sketch.branch_xy[switch_index[name]])


def step_marks(scene: Scene, sketch: Sketch, moment: Moment) -> Iterator[Mark]:
    for later, (position, number) in enumerate(moment.numbers[:_MAX_STEPS_AHEAD]):
        step = scene.advice.steps[position]
        words, place = f"{number}. {step.action} {step.switch}", sketch.branch_xy[scene.operated[position]]
        is_next = moment.has_next and not later
        yield Mark("next step", f"NEXT {words}", place) if is_next else Mark("later step", words, place)


def found_mark(sketch: Sketch, element: Element) -> Mark:
    on_branch = element.branch is not None
    place = sketch.branch_xy[element.branch] if on_branch else sketch.xy[sketch.node_of_bus[element.bus]]
    return Mark("found", f"{element.kind} {element.name}", place)
