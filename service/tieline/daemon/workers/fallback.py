"""Planning on this machine while the fleet cannot be reached."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, LifoQueue

from tieline.daemon.monitoring.health import Health
from tieline.daemon.workers.local import LocalWorker
from tieline.daemon.workers.protocol import LostRunError, Reply, Request, Stop, UnavailableError, Worker

_PART = "workers.fleet"
_CHECK_EVERY_S = 2.0
_OUTAGE_PROCESSES = min(os.cpu_count() or 1, 4)


class Fallback:
    """It watches the fleet, and keeps local workers: one for scheduled runs, and a few for outages alone."""

    def __init__(self, check_fleet: Callable[[], None], health: Health) -> None:
        """`check_fleet` raises `UnavailableError` unless the fleet would take a run."""
        self._check_fleet, self._health = check_fleet, health
        self.fleet_is_up = False
        self.checked = threading.Event()
        # A local worker has no process until it is first asked.
        self._workers = [LocalWorker() for _ in range(1 + _OUTAGE_PROCESSES)]
        self._idle = {"schedule": LifoQueue[LocalWorker](), "outage": LifoQueue[LocalWorker]()}
        for position, worker in enumerate(self._workers):
            self._idle["outage" if position else "schedule"].put(worker)
        health.waiting(_PART, "connecting")

    def watch(self, closing: threading.Event) -> None:
        while not closing.is_set():
            try:
                self._check_fleet()
            except UnavailableError as error:
                self.note_away(error)
            else:
                self.fleet_is_up = True
                self._health.working(_PART)
            self.checked.set()
            closing.wait(_CHECK_EVERY_S)

    def note_away(self, error: UnavailableError) -> None:
        self.fleet_is_up = False
        self._health.failed(_PART, UnavailableError(f"{error}; runs are planned on this machine meanwhile"))

    def try_here(self, request: Request, time_limit_s: float, stop: Stop) -> Reply | None:
        """Returns None if no local worker came free within a moment."""
        idle = self._idle["outage" if request.job and request.job.trigger == "outage" else "schedule"]
        with suppress(Empty):
            worker = idle.get(timeout=0.25)
            try:
                return worker.ask(request, time_limit_s, stop)
            finally:
                idle.put(worker)
        return None

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class WithFallback:
    """A worker of the fleet, whose runs go to the fallback while the fleet is away."""

    def __init__(self, remote: Worker, fallback: Fallback) -> None:
        self._remote, self._fallback = remote, fallback

    def start(self) -> None:
        self._fallback.checked.wait()

    def ask(self, request: Request, time_limit_s: float, stop: Stop) -> Reply:
        while not stop.is_set():
            if self._fallback.fleet_is_up:
                try:
                    return self._remote.ask(request, time_limit_s, stop)
                except UnavailableError as error:
                    self._fallback.note_away(error)
            if request.job is None:
                # Making a model ready can wait for the fleet's next run.
                return Reply()
            if reply := self._fallback.try_here(request, time_limit_s, stop):
                return reply
        raise LostRunError("crash", "it was cancelled")

    def close(self) -> None:
        self._remote.close()
