"""Taking messages in: judge them, commit them together, and only then acknowledge them."""

import logging
import re
import threading
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from paho.mqtt.client import MQTTMessage

from tieline.daemon.ingest.admission import Admission, Verdict
from tieline.daemon.ingest.rate import RateLimit
from tieline.daemon.monitoring.health import Backoff
from tieline.daemon.monitoring.metrics import UNKNOWN
from tieline.daemon.shared import Shared
from tieline.messages import topics
from tieline.messages.notices import Rejection
from tieline.store import forecasts, inbox
from tieline.store.database import DatabaseError
from tieline.store.history import History

log = logging.getLogger(__name__)

# Each has a connection of its own, so that an outage never queues behind forecasts.
FORECAST_FILTERS = (f"{topics.ROOT}/+/forecast/+",)
EVENT_FILTERS = (topics.inbound("+", "switch"), topics.inbound("+", "outage"))

_FEWEST_BEFORE_RETIRING = 1000
# So many at once mean that more are waiting, and then a run cannot catch up by waiting for these.
_BACKLOG = 100


@dataclass(slots=True)
class _Arrival:
    topic: str
    payload: bytes
    network: str | None
    kind: topics.Kind | None
    verdict: Verdict


class Ingest:
    """One subscription and the thread's work on it."""

    def __init__(self, shared: Shared, name: str, filters: Sequence[str]) -> None:
        self.name = name
        self.subscribed = threading.Event()
        self._shared = shared
        self._filters = filters
        self._history = History(shared.lease.database)
        self._rate = RateLimit(shared.config.limits.messages_per_minute)
        self._heard_at_s = time.monotonic() - shared.lease.vacant_s
        self._until_retiring: dict[str, int] = {}
        self._batch = threading.Condition()
        self._batches_done = 0
        self._busy = False

    def work(self, backoff: Backoff) -> None:
        shared = self._shared
        try:
            with shared.connect(self.name, persistent=True) as link:
                link.subscribe(self._filters)
                self._rate.credit(time.monotonic() - self._heard_at_s, time.monotonic())
                self.subscribed.set()
                shared.health.working(f"broker.{self.name}")
                while shared.active:
                    messages = link.receive(0.25)
                    if messages:
                        self._take_in(messages)
                        link.acknowledge(messages)
                    self._heard_at_s = time.monotonic()
                    shared.working(self.name, backoff)
        finally:
            self.subscribed.clear()

    def catch_up(self, patience_s: float) -> None:
        """Wait for the messages in hand, so that a run knows of those sent just before its cause."""
        with self._batch:
            done = self._batches_done
            self._batch.wait_for(lambda: not self._busy or self._batches_done > done, patience_s)

    def _take_in(self, messages: list[MQTTMessage]) -> None:
        shared, now = self._shared, datetime.now(UTC)
        self._busy = len(messages) < _BACKLOG
        try:
            arrivals = [self._judge(message, now) for message in messages]
            backoff = Backoff(shared.stop)
            while not self._try_to_store(arrivals, now):
                backoff.pause()
                self._rate.credit(time.monotonic() - self._heard_at_s, time.monotonic())
                self._heard_at_s = time.monotonic()
        finally:
            with self._batch:
                self._busy = False
                self._batches_done += 1
                self._batch.notify_all()

    def _try_to_store(self, arrivals: list[_Arrival], now: datetime) -> bool:
        try:
            self._store(arrivals, now)
        except DatabaseError as error:
            if not self._shared.active:
                raise
            self._shared.health.failed(f"database.{self.name}", error)
            return False
        return True

    def _judge(self, message: MQTTMessage, now: datetime) -> _Arrival:
        shared, topic, payload = self._shared, message.topic, bytes(message.payload)
        name, kind = topics.split(topic)
        network = shared.catalog.find(name)
        if excess := self._rate.excess((network, kind), time.monotonic()):
            # One notice a minute: a notice for each would only double the flood.
            complaint = (
                f"over the limit of {self._rate.per_minute} a minute: the rest of this minute's are dropped"
            )
            verdict = Verdict(complaints=[complaint] if excess == 1 else [])
        elif network is None:
            verdict = Verdict(complaints=[f"unknown network {name[:70]!r}"])
        elif kind is None:
            verdict = Verdict(complaints=["unknown topic: a forecast goes to forecast/load or forecast/dg"])
        else:
            model = shared.catalog.model(network)
            admission = Admission(network, model, shared.config.limits, now, self._history.active_faults)
            try:
                verdict = admission.judge(kind, payload)
            except DatabaseError:
                raise
            except Exception:
                # Left unacknowledged, it would come back for ever and hold up all behind it.
                log.exception("message could not be judged", extra={"topic": topic})
                verdict = Verdict(complaints=["Tieline failed on this message; its log says why"])
        return _Arrival(topic, payload, network, kind, verdict)

    def _store(self, arrivals: list[_Arrival], now: datetime) -> None:
        shared = self._shared
        outcomes: Counter[tuple[str, str, str]] = Counter()
        rejections = []
        with shared.lease.write() as connection:
            stored = inbox.store(
                connection,
                [a.verdict.record for a in arrivals if a.verdict.record],
                now,
                shared.catalog.hold_s,
            )
            novelties = iter(stored.novelty)
            for arrival in arrivals:
                record = arrival.verdict.record
                outcome, complaints = _outcome(arrival.verdict, next(novelties) if record else None)
                if record and (remark := stored.remarks.pop(record.key, None)):
                    complaints = [*complaints, remark]
                known = arrival.network and arrival.kind
                outcomes[(known and arrival.network) or UNKNOWN, arrival.kind or UNKNOWN, outcome] += 1
                if complaints:
                    rejection = Rejection(
                        topic=arrival.topic[:300],
                        message_id=arrival.verdict.message_id,
                        reason="; ".join(complaints),
                    )
                    inbox.reject(connection, rejection, arrival.payload, _reply_topic(arrival), now)
                    rejections.append(rejection)
            for network in self._due_for_retiring(outcomes):
                kept = forecasts.retire(connection, network, now, shared.catalog.hold_s[network])
                self._until_retiring[network] = max(kept, _FEWEST_BEFORE_RETIRING)

        for network, trigger in stored.wanted.items():
            shared.queue.want(network, trigger)
        for labels, count in outcomes.items():
            shared.metrics.messages.labels(*labels).inc(count)
        for network, count in stored.followed.items():
            shared.metrics.followed.labels(network).inc(count)
        for rejection in rejections:
            log.warning("message rejected", extra=rejection.model_dump())
            shared.outbox_filled.set()

    def _due_for_retiring(self, outcomes: Counter[tuple[str, str, str]]) -> set[str]:
        """Those with as many new forecasts as they kept last time, so that the cost of looking stays even."""
        due = set()
        for (network, kind, outcome), count in outcomes.items():
            if kind in ("load", "dg") and outcome in ("stored", "partial"):
                self._until_retiring[network] = self._until_retiring.get(network, 0) - count
                if self._until_retiring[network] <= 0:
                    due.add(network)
        return due


def _outcome(verdict: Verdict, novelty: inbox.Novelty | None) -> tuple[str, list[str]]:
    if novelty == "resent":
        return "duplicate", []
    if novelty == "reused id":
        return "duplicate", ["an earlier message had this id and other content, and the earlier one stands"]
    if novelty == "new":
        return "partial" if verdict.complaints else "stored", verdict.complaints
    return "rejected", verdict.complaints


def _reply_topic(arrival: _Arrival) -> str | None:
    """None where the topic is so odd that a broker might hang up on us for using it."""
    name = arrival.network or topics.split(arrival.topic)[0]
    return topics.rejected(name) if re.fullmatch(topics.NETWORK_ID_PATTERN, name) else None
