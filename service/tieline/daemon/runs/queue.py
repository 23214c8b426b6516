"""The runs that are wanted: at most one waits for each network, and outages go first."""

import threading
import time
from dataclasses import dataclass

from tieline.messages.recommendation import Trigger


@dataclass(frozen=True, eq=False)
class Call:
    network: str
    trigger: Trigger
    since_s: float


class RunQueue:
    def __init__(self, most_scheduled: int) -> None:
        """No more than `most_scheduled` scheduled runs go on at once; other workers are kept for outages."""
        self._most_scheduled = most_scheduled
        self._changed = threading.Condition()
        self._waiting: dict[str, dict[str, Call]] = {"outage": {}, "schedule": {}}
        self._running: dict[str, set[str]] = {"outage": set(), "schedule": set()}
        self._closed = False

    def want(self, network: str, trigger: Trigger) -> None:
        self._add(Call(network, trigger, time.monotonic()))

    def take(self) -> Call | None:
        """Wait for the next run that may begin. Returns None once the queue is closed."""
        with self._changed:
            while not self._closed:
                if call := self._next():
                    del self._waiting[call.trigger][call.network]
                    self._running[call.trigger].add(call.network)
                    return call
                self._changed.wait()
        return None

    def done(self, call: Call, *, again: bool) -> None:
        with self._changed:
            self._running[call.trigger].remove(call.network)
            if again:
                self._add(call)
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def waiting(self, trigger: str) -> int:
        return len(self._waiting[trigger])

    def running(self) -> int:
        return sum(map(len, self._running.values()))

    def _add(self, call: Call) -> None:
        with self._changed:
            if call.trigger == "outage":
                self._waiting["schedule"].pop(call.network, None)
            if call.network not in self._waiting["outage"]:
                self._waiting[call.trigger].setdefault(call.network, call)
                self._changed.notify()

    def _next(self) -> Call | None:
        # An outage does not wait for a scheduled run of its network: that one is overtaken anyway.
        on_outage, on_schedule = self._running["outage"], self._running["schedule"]
        for network, call in self._waiting["outage"].items():
            if network not in on_outage:
                return call
        if len(on_schedule) < self._most_scheduled:
            for network, call in self._waiting["schedule"].items():
                if network not in on_outage and network not in on_schedule:
                    return call
        return None
