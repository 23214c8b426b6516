"""The demo's story: one fault after another on the 33-bus feeder, each from its trip to the way back."""

import math
from collections.abc import Callable
from datetime import timedelta
from itertools import cycle

from tieline.drill.layout import Layout
from tieline.drill.operator import Operator
from tieline.drill.scada import ControlRoom
from tieline.formats.read import read_network

NETWORK = "baran33"

_PEAK_KW = 3715
_SOLAR_BUS, _SOLAR_KW = "18", 400
_FAULTS = ("3-4", "26-27", "19-20", "23-24")


def play(room: ControlRoom, pause: Callable[[str], None], once: bool) -> None:
    """Play the demo. The drill's judge watches it too, and raises `DrillError` if the advice is wrong."""
    operator = Operator(Layout(read_network(NETWORK)), room, None)
    for line in cycle(_FAULTS):
        room.narrate(f"A forecaster sends a day of load, and of a solar plant at bus {_SOLAR_BUS}.")
        _forecast(room)
        operator.follow()
        pause("The network runs on")
        operator.fault(at=line)
        operator.follow()
        pause("Crews patrol the feeder")
        operator.check_supply()
        operator.place_tags()
        operator.follow()
        pause("The crew repairs the line")
        operator.repair()
        operator.remove_tags()
        room.narrate("No fault and no tag is left, so the next advice is the way back.")
        operator.check_way_back()
        if once:
            room.narrate("That was the demo. `tieline demo` keeps it going, with a page to look at.")
            return
        pause("The network runs on")


def _forecast(room: ControlRoom) -> None:
    """Send a day's forecast that starts at noon, whatever the clock says."""
    start = room.now().replace(minute=0, second=0, microsecond=0)
    hours = [(start + timedelta(hours=ahead), (12 + ahead) % 24) for ahead in range(25)]
    load = [
        {"time": t, "p_kw": _PEAK_KW * (0.75 + 0.25 * math.cos((h - 17) * math.pi / 12))} for t, h in hours
    ]
    solar = [
        {"time": t, "bus": _SOLAR_BUS, "p_kw": _SOLAR_KW * max(0.0, math.cos((h - 13) * math.pi / 12))}
        for t, h in hours
    ]
    room.send("load", {"issued_at": room.now(), "points": load})
    room.send("dg", {"issued_at": room.now(), "points": solar})
