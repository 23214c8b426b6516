"""What a run puts on its diagram whatever the step: faults, trips, work, locks and tags."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tieline.grid.arrays import Bools, Floats
from tieline.grid.model.topology import components
from tieline.web import wording
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import Sketch


class Mark(NamedTuple):
    kind: str
    """The name of its label's style, and of its symbol if it has one."""
    text: str
    place: Floats


def outage_marks(scene: Scene, sketch: Sketch, suspected: Bools) -> Iterator[Mark]:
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
        yield Mark("tripped", f"TRIPPED {name}", sketch.branch_xy[network.switch_index[name]])


def lock_marks(scene: Scene, sketch: Sketch) -> Iterator[Mark]:
    switch_index = scene.grid.network.switch_index
    for lock in wording.locks(scene.advice):
        # A tag outlives its switch when the model changes.
        if lock.switch in switch_index:
            yield Mark("lock or tag", str(lock), sketch.branch_xy[switch_index[lock.switch]])
    for name in scene.advice.points_to_tag:
        yield Mark("to tag", f"TO TAG {name}", sketch.branch_xy[switch_index[name]])
