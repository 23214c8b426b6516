"""All that a daemon does while it holds the lease."""

import threading
import time
from collections.abc import Sequence
from functools import partial

from tieline.daemon.ingest.subscription import EVENT_FILTERS, FORECAST_FILTERS, Ingest
from tieline.daemon.monitoring.health import start_thread
from tieline.daemon.publisher import Publisher
from tieline.daemon.runs.recorder import Recorder
from tieline.daemon.runs.runner import Runner
from tieline.daemon.runs.schedule import start_schedule
from tieline.daemon.shared import Shared
from tieline.daemon.upkeep import Pruner, Reloader
from tieline.daemon.workers.orders import Worker
from tieline.store import networks

_CATCH_UP_S = 2.0
_STOP_S = 8.0


class Term:
    def __init__(self, shared: Shared, workers: Sequence[Worker], warm: threading.Event) -> None:
        self.shared = shared
        catalog, reloader = shared.catalog, Reloader(shared)
        with shared.lease.write() as connection:
            owed = networks.configure(connection, catalog.configs)
            reloader.store_models(connection)
        # Every network gets a run now: ticks may have been missed, and settings may have changed.
        for network in catalog.configs:
            shared.queue.want(network, owed.get(network, "schedule"))

        forecasts = Ingest(shared, "forecasts", FORECAST_FILTERS)
        events = Ingest(shared, "events", EVENT_FILTERS)
        publisher = Publisher(shared, [forecasts, events])
        recorder = Recorder(shared)
        runners = [
            Runner(shared, worker, recorder, warm, partial(forecasts.catch_up, _CATCH_UP_S))
            for worker in workers
        ]
        self._parts: list[Ingest | Publisher | Runner | Recorder | Reloader | Pruner]
        self._parts = [forecasts, events, publisher, *runners, recorder, reloader, Pruner(shared)]
        for part in (forecasts, events, publisher):
            shared.health.waiting(f"broker.{part.name}", "connecting")
        self._threads = [
            start_thread(p.name, partial(shared.keep_trying, p.name, p.work)) for p in self._parts
        ]
        self._schedule = start_schedule(
            catalog.configs.values(), partial(shared.queue.want, trigger="schedule")
        )

    def dead_parts(self) -> list[str]:
        return [thread.name for thread in self._threads if not thread.is_alive() and self.shared.active]

    def end(self) -> None:
        """Runs under way are abandoned. Whoever is active next answers what is still owed."""
        shared = self.shared
        shared.stop.set()
        shared.queue.close()
        shared.outbox_filled.set()
        self._schedule.shutdown()
        deadline_s = time.monotonic() + _STOP_S
        for thread in self._threads:
            thread.join(max(deadline_s - time.monotonic(), 0))
        for part in self._parts:
            shared.forget(part.name)
