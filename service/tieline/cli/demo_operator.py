"""The demo's control room. It knows the daemon only through MQTT."""

import math
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import cycle
from typing import Any

from paho.mqtt.client import MQTTMessage
from pydantic_core import to_json

from tieline.cli.printing import print_recommendation
from tieline.cli.terminal import say, working
from tieline.daemon.broker.link import Link
from tieline.errors import TielineError
from tieline.formats.read import read_network
from tieline.messages.outbound import Presence
from tieline.messages.recommendation import Recommendation
from tieline.messages.topics import Kind, Topics

NETWORK = "baran33"

_TOPICS = Topics()
_PEAK_KW = 3715
_SOLAR_BUS, _SOLAR_KW = "18", 400
_BREAKER = "1-2"
_FAULTS = ("3-4", "26-27", "19-20", "23-24")
_PATIENCE_S = 600
_PAUSE_S = 20
_TAG = "line crew"


class StoppedError(Exception):
    """The user has ended the demo."""


class Operator:
    def __init__(self, link: Link, stop: threading.Event, once: bool) -> None:
        self._link, self._stop, self._once = link, stop, once
        feeder = read_network(NETWORK)
        self._source_bus = feeder.sources[0].bus
        self._lines = {line.id: (line.from_bus, line.to_bus) for line in feeder.branches}
        self._open = {line.id for line in feeder.branches if not line.closed}
        link.subscribe([_TOPICS.status, _TOPICS.recommendation(NETWORK)], qos=0)

    def play(self) -> None:
        with working("Waiting for the daemon"):
            self._wait_for(
                lambda m: (
                    m.topic == _TOPICS.status and Presence.model_validate_json(m.payload).state == "online"
                )
            )
        for branch in cycle(_FAULTS):
            _narrate(f"A forecaster sends a day of load, and of a solar plant at bus {_SOLAR_BUS}.")
            issued_at = self._forecast()
            self._follow(self._advice(lambda advice: advice.inputs.forecast_issued_at == issued_at))  # noqa: B023
            self._pause("The network runs on")
            if way := self._way_to(branch):
                self._trip(way)
                self._repair(branch)
            if self._once:
                _narrate("That was the demo. `tieline demo` keeps it going, with a page to look at.")
                return
            self._pause("The network runs on")

    def _trip(self, passed: list[str]) -> None:
        _narrate(
            f"The breaker {_BREAKER} trips, and the whole feeder goes dark. Nobody knows where the fault is."
        )
        self._report("outage", state="active", tripped=[_BREAKER])
        self._open.add(_BREAKER)
        self._advice(lambda advice: bool(advice.inputs.unlocated_trips))
        self._pause("SCADA polls the fault indicators")

        _narrate(f"The indicators report. Fault current has passed {', '.join(passed)}, and no other line.")
        for line in self._lines:
            self._report("indicator", branch=line, state="fault" if line in passed else "no_fault")
        advice = self._advice(lambda advice: any(step.action == "close" for step in advice.steps))
        self._pause("The operator studies the page")
        self._follow(advice)

    def _repair(self, faulted: str) -> None:
        _narrate(f"A crew finds the fault on line {faulted}, and the operator tags its switch.")
        self._report("outage", state="active", branch=faulted)
        self._report("tag", state="placed", switch=faulted, reason=_TAG)
        self._follow(self._advice(lambda advice: bool(advice.inputs.faults and advice.inputs.tags)))
        self._pause("The crew repairs the line")

        _narrate(f"Line {faulted} has been repaired, and the tag comes off.")
        self._report("tag", state="removed", switch=faulted, reason=_TAG)
        self._report("outage", state="cleared", branch=faulted)
        self._follow(self._advice(lambda advice: not (advice.inputs.faults or advice.inputs.tags)))

    def _way_to(self, faulted: str) -> list[str]:
        """The closed lines from the source up to this one, if it has supply."""
        ways: dict[str, list[str]] = {self._source_bus: []}
        for _ in self._lines:
            for name, ends in self._lines.items():
                for near, far in (ends, ends[::-1]):
                    if name not in self._open and near in ways and far not in ways:
                        ways[far] = [*ways[near], name]
        return next((way for way in ways.values() if way[-1:] == [faulted]), [])

    def _forecast(self) -> datetime:
        """A day that starts at noon, whatever the clock says. Returns when the last message was issued."""
        start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        hours = [(start + timedelta(hours=ahead), (12 + ahead) % 24) for ahead in range(25)]
        load = [
            {"time": t, "p_kw": _PEAK_KW * (0.75 + 0.25 * math.cos((h - 17) * math.pi / 12))}
            for t, h in hours
        ]
        solar = [
            {"time": t, "bus": _SOLAR_BUS, "p_kw": _SOLAR_KW * max(0.0, math.cos((h - 13) * math.pi / 12))}
            for t, h in hours
        ]
        self._send("load", issued_at=datetime.now(UTC), points=load)
        issued_at = datetime.now(UTC)
        self._send("dg", issued_at=issued_at, points=solar)
        return issued_at

    def _advice(self, wanted: Callable[[Recommendation], bool]) -> Recommendation:
        def is_wanted(message: MQTTMessage) -> bool:
            if message.topic == _TOPICS.status:
                return False
            advice = Recommendation.model_validate_json(message.payload)
            return set(advice.inputs.open_switches) == self._open and wanted(advice)

        with working("Waiting for advice"):
            advice = Recommendation.model_validate_json(self._wait_for(is_wanted).payload)
        kind = "Outage" if advice.trigger == "outage" else "Scheduled"
        say(f"{kind} advice on {_TOPICS.recommendation(NETWORK)}:")
        print_recommendation(advice)
        if advice.status == "failed":
            raise TielineError("the demo's run failed")
        return advice

    def _follow(self, advice: Recommendation) -> None:
        for step in advice.steps:
            state = "open" if step.action == "open" else "closed"
            self._report("switch", switch=step.switch, state=state)
            self._open ^= {step.switch}
        if advice.steps:
            _narrate("The operator carries out the steps, and SCADA reports each switch.")

    def _report(self, kind: Kind, **fields: Any) -> None:
        self._send(kind, time=datetime.now(UTC), **fields)

    def _send(self, kind: Kind, **message: Any) -> None:
        self._link.publish([(_TOPICS.inbound(NETWORK, kind), to_json(message), False)])

    def _wait_for(self, wanted: Callable[[MQTTMessage], bool]) -> MQTTMessage:
        deadline_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline_s:
            for message in self._receive():
                if wanted(message):
                    return message
        raise TielineError(f"the daemon did not answer within {_PATIENCE_S} s")

    def _pause(self, activity: str) -> None:
        deadline_s = time.monotonic() + (0 if self._once else _PAUSE_S)
        with working(activity):
            while time.monotonic() < deadline_s:
                self._receive()

    def _receive(self) -> list[MQTTMessage]:
        if self._stop.is_set():
            raise StoppedError
        return self._link.receive(0.1)


def _narrate(line: str) -> None:
    say("")
    say(line, "bold cyan")
