"""The truth: where switches stand, where faults are, and what protection does about them.

It shares no rule with `planning.facts`, whose judge it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from tieline.drill.layout import Layout, Place
from tieline.grid.arrays import Bools
from tieline.grid.faults.short_circuit import fault_currents

Habit = Literal["silent", "unknown", "stuck set", "stuck clear"]


@dataclass(eq=False)
class Damage:
    place: Place
    failing_breaker: bool = False
    """True if the first breaker that should clear it stays closed, once."""
    darkened: list[set[int]] = field(default_factory=list)
    """For each trip that it has caused, the blocks that went dark."""
    is_reported: bool = False


@dataclass(frozen=True)
class Trip:
    switches: list[int]
    indications: dict[int, bool]
    """By indicator: whether it shows fault current."""
    darkened: set[int]
    bolted_a: Callable[[], float | None]
    """Gives what the first switch would have carried for a fault with no resistance, where that is plain."""


class Plant:
    """The simulated network.

    It calls `on_trip` when protection acts, and `on_reset` when an indicator resets.
    """

    def __init__(
        self, layout: Layout, on_trip: Callable[[Trip], None], on_reset: Callable[[int], None]
    ) -> None:
        self.layout, self._on_trip, self._on_reset = layout, on_trip, on_reset
        self.closed: Bools = layout.topology.closed_as_given.copy()
        self.sources_on: Bools = layout.topology.source_on.copy()
        self.faults: list[Damage] = []
        self.tripped: list[int] = []
        """The switches that protection opened, and that are still open."""
        self._set_indicators: set[int] = set()

    def live_blocks(self, closed: Bools | None = None) -> set[int]:
        topology = self.layout.topology.without_sources(~self.sources_on)
        return set(topology.block[topology.live_buses(self.closed if closed is None else closed)].tolist())

    def is_fed(self, place: Place, closed: Bools | None = None) -> bool:
        closed = self.closed if closed is None else closed
        is_joined = place.line is None or closed[place.line]
        return bool(is_joined) and not self.live_blocks(closed).isdisjoint(self.layout.blocks_at(place))

    def strike(self, *faults: Damage) -> None:
        self.faults += faults
        self.protect()

    def operate(self, switch: int, close: bool) -> None:
        """Move a switch. Call `protect` once the operation has been reported."""
        self.closed[switch] = close
        self.tripped = [k for k in self.tripped if not self.closed[k]]

    def protect(self) -> None:
        """Clear each fault that has supply. An indicator resets once it has supply again."""
        layout, was_live = self.layout, self.live_blocks()
        fed = [fault for fault in self.faults if self.is_fed(fault.place)]
        before, passed, feeding = self.closed.copy(), set[int](), fed
        # In a mesh, the current takes another way once the first breakers have opened.
        while clearing := [switch for fault in feeding for switch in self._clearing(fault)]:
            passed.update(*(self._carrying(fault.place) for fault in feeding))
            self.closed[clearing] = False
            feeding = [fault for fault in fed if self.is_fed(fault.place)]
        opened = np.flatnonzero(before & ~self.closed).tolist()
        self.tripped += opened
        live = self.live_blocks()
        for switch in sorted(self._set_indicators - passed):
            if live.issuperset(layout.ends[switch]):
                self._set_indicators.remove(switch)
                self._on_reset(switch)
        if fed:
            dark = was_live - live
            for fault in fed:
                fault.darkened.append(dark)
            self._set_indicators |= passed.intersection(layout.indicators)
            polled = (k for k in layout.indicators if k in passed or not dark.isdisjoint(layout.ends[k]))
            indications = {k: k in self._set_indicators for k in polled}
            self._on_trip(Trip(opened, indications, dark, partial(self._bolted_a, fed, opened, before)))

    def sources(self) -> list[int]:
        return [self.layout.source_blocks[k] for k in np.flatnonzero(self.sources_on)]

    def _bolted_a(self, faults: list[Damage], opened: list[int], closed: Bools) -> float | None:
        """Return the current of a bolted fault.

        It is given only for one fault on a radial feeder, at its switch's voltage.
        """
        layout, place = self.layout, faults[0].place
        network, topology = layout.network, layout.topology
        if len(faults) > 1 or len(opened) != 1 or topology.loop_count(closed) or not self.sources_on.all():
            return None
        branch = network.branch_index[place.name] if place.field == "branch" else None
        buses = (
            [network.bus_index[place.name]]
            if branch is None
            else [topology.from_bus[branch], topology.to_bus[branch]]
        )
        if len({round(network.buses[bus].base_kv, 1) for bus in (*buses, topology.to_bus[opened[0]])}) > 1:
            return None
        return float(np.nan_to_num(fault_currents(layout.grid, closed).max_a[buses].min())) or None

    def _carrying(self, place: Place) -> set[int]:
        """The switches that fault current passes: those of one path, and of each way round one of them."""
        layout, closed, sources, carrying = self.layout, self.closed, self.sources(), set()
        for block in layout.blocks_at(place):
            path = layout.path(block, sources, lambda k: closed[k] and k != place.line) or []
            carrying.update(path)
            for avoided in path if layout.topology.loop_count(closed) else ():
                others = (place.line, avoided)
                carrying.update(layout.path(block, sources, lambda k: closed[k] and k not in others) or ())  # noqa: B023
        return carrying if place.line is None else carrying | {place.line}

    def _clearing(self, fault: Damage) -> set[int]:
        """The nearest protective switches that carry its current. In a substation, all those around it."""
        layout, place, carrying = self.layout, fault.place, self._carrying(fault.place)
        if place.block is not None and layout.is_in_a_substation(place.block):
            return {k for k in layout.around[place.block] if self.closed[k]}
        working = carrying & layout.protective
        nearest = self._nearest(place, carrying, working)
        if fault.failing_breaker and not fault.darkened and len(nearest) == 1 < len(working):
            return self._nearest(place, carrying, working - nearest)
        return nearest

    def _nearest(self, place: Place, carrying: set[int], working: set[int]) -> set[int]:
        layout, found = self.layout, set()
        if place.line in working:
            found.add(place.line)
            return found
        zone = layout.spread(layout.blocks_at(place), lambda k: k in carrying and k not in working)
        return {k for k in working if not zone.isdisjoint(layout.ends[k])}
