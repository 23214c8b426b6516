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
from tieline.messages.notices import Presence
from tieline.messages.recommendation import Recommendation
from tieline.messages.topics import Kind, Topics

NETWORK = "baran33"

_TOPICS = Topics()
_PEAK_KW = 3715
_SOLAR_BUS, _SOLAR_KW = "18", 400
_BREAKER = "1-2"
_FAULTS = ("3-4", "26-27", "19-20", "23-24")
_PATIENCE_S = 600
_PAUSE_S = 30


class StoppedError(Exception):
    """The user has ended the demo."""


class Operator:
    def __init__(self, link: Link, stop: threading.Event) -> None:
        self._link = link
        self._stop = stop
        link.subscribe([_TOPICS.status, _TOPICS.recommendation(NETWORK)], qos=0)

    def play(self, once: bool) -> None:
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
            self._pause(0 if once else _PAUSE_S, "The network runs on")

            _narrate(
                f"A fault on line {branch} trips the breaker {_BREAKER}, and the whole feeder goes dark."
            )
            self._send("outage", time=datetime.now(UTC), branch=branch, state="active", tripped=[_BREAKER])
            advice = self._advice(lambda advice: bool(advice.inputs.faults))
            self._pause(0 if once else _PAUSE_S, "The operator studies the page")
            self._follow(advice)
            self._pause(0 if once else _PAUSE_S, "A crew repairs the line")

            _narrate(f"Line {branch} has been repaired.")
            self._send("outage", time=datetime.now(UTC), branch=branch, state="cleared")
            self._follow(self._advice(lambda advice: not advice.inputs.faults))
            if once:
                _narrate("That was the demo. `tieline demo` keeps it going, with a page to look at.")
                return
            self._pause(_PAUSE_S, "The network runs on")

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
            return message.topic != _TOPICS.status and wanted(
                Recommendation.model_validate_json(message.payload)
            )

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
            self._send("switch", time=datetime.now(UTC), switch=step.switch, state=state)
        if advice.steps:
            _narrate("The operator carries out the steps, and SCADA reports each switch.")

    def _send(self, kind: Kind, **message: Any) -> None:
        self._link.publish([(_TOPICS.inbound(NETWORK, kind), to_json(message), False)])

    def _wait_for(self, wanted: Callable[[MQTTMessage], bool]) -> MQTTMessage:
        deadline_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() < deadline_s:
            for message in self._receive():
                if wanted(message):
                    return message
        raise TielineError(f"the daemon did not answer within {_PATIENCE_S} s")

    def _pause(self, seconds: float, activity: str) -> None:
        deadline_s = time.monotonic() + seconds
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
