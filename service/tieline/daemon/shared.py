"""What the parts of an active daemon have in common."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from tieline.daemon.broker.link import BrokerError, Link
from tieline.daemon.config.catalog import Catalog
from tieline.daemon.config.endpoints import Endpoint
from tieline.daemon.config.keys import Config, LimitsConfig
from tieline.daemon.monitoring.health import Backoff, Health
from tieline.daemon.monitoring.metrics import Metrics
from tieline.daemon.run_queue import RunQueue
from tieline.errors import InputError
from tieline.store.database import DatabaseError
from tieline.store.lease import FencedError, Lease

_GROUPS = {BrokerError: "broker", DatabaseError: "database", Exception: "daemon"}


@dataclass
class Shared:
    """It lasts for one holding of the lease."""

    config: Config
    catalog: Catalog
    health: Health
    metrics: Metrics
    lease: Lease
    queue: RunQueue
    endpoint: Callable[[], Endpoint]
    client_id: str
    stop: threading.Event = field(default_factory=threading.Event)
    revisions: dict[str, int] = field(default_factory=dict)
    """By network: a run that began before this revision is stale."""
    clock_set_back: timedelta = timedelta(0)
    """Senders may still be on the old time, so their reports may be ahead by this much more."""
    outbox_filled: threading.Event = field(default_factory=threading.Event)

    @property
    def active(self) -> bool:
        return not self.stop.is_set() and self.lease.held

    @property
    def limits(self) -> LimitsConfig:
        limits = self.config.limits
        if not self.clock_set_back:
            return limits
        return limits.model_copy(update={"clock_skew": limits.clock_skew + self.clock_set_back})

    def connect(self, name: str, **options: Any) -> Link:
        """The options are those of `Link`."""
        try:
            endpoint = self.endpoint()
        except InputError as error:
            raise BrokerError(str(error)) from None
        return Link(endpoint, f"{self.client_id}-{name}", **options)

    def keep_trying(self, name: str, work: Callable[[Backoff], None]) -> None:
        """Do `work` again and again while the daemon is active. Each failure is shown, then waited out."""
        backoff = Backoff(self.stop)
        while self.active:
            try:
                work(backoff)
            except FencedError:
                return
            except Exception as error:
                if self.active:
                    group = next(group for kind, group in _GROUPS.items() if isinstance(error, kind))
                    self.health.failed(f"{group}.{name}", error)
                    backoff.pause()

    def working(self, name: str, backoff: Backoff) -> None:
        backoff.reset()
        for group in _GROUPS.values():
            self.health.working(f"{group}.{name}")

    def forget(self, name: str) -> None:
        for group in _GROUPS.values():
            self.health.forget(f"{group}.{name}")
