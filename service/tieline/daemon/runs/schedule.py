"""When each network is due."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from tieline.daemon.config.crontab import next_firing
from tieline.daemon.config.keys import NetworkConfig


def next_run(network: NetworkConfig, after: datetime) -> datetime:
    return next_firing(network.cron, network.zone, after) if network.cron else after + network.every


class _Timetable(BaseTrigger):  # type: ignore[misc]
    def __init__(self, network: NetworkConfig) -> None:
        self._network = network

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        due = next_run(self._network, previous_fire_time or now)
        # Ticks that were slept through are not made up one by one.
        return due if due > now else next_run(self._network, now)


class Schedule:
    def __init__(self, networks: Iterable[NetworkConfig], note_due: Callable[[str], None]) -> None:
        """`note_due` must return at once: it runs in the scheduler's thread, so no tick is dropped."""
        self._scheduler = BackgroundScheduler(
            timezone=UTC, executors={"default": DebugExecutor()}, job_defaults={"misfire_grace_time": None}
        )
        for network in networks:
            self._scheduler.add_job(note_due, _Timetable(network), args=[network.id], id=network.id)
        self._scheduler.start()

    def begin_again(self) -> None:
        """Count every network's next run from now. The scheduler would wait for a time on the old clock."""
        for job in self._scheduler.get_jobs():
            job.reschedule(job.trigger)

    def shutdown(self) -> None:
        self._scheduler.shutdown()
