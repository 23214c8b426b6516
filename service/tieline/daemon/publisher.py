"""Emptying the outbox, and saying whether the daemon is online."""

import time
from collections.abc import Sequence

from tieline.daemon.health import Backoff
from tieline.daemon.ingest import Ingest
from tieline.daemon.link import BrokerError, Link
from tieline.daemon.shared import Shared
from tieline.messages import topics
from tieline.messages.notices import Presence
from tieline.store import outbox

_ONLINE, _OFFLINE = (Presence(state=state).model_dump_json().encode() for state in ("online", "offline"))
_BATCH = 100
_RETRY_REFUSED_S = 10


class Publisher:
    name = "outbox"

    def __init__(self, shared: Shared, ingests: Sequence[Ingest]) -> None:
        self._shared = shared
        self._ingests = ingests

    def work(self, backoff: Backoff) -> None:
        shared = self._shared
        # "online" promises that what is sent from now on is heard.
        if not all(ingest.subscribed.wait(0.25) for ingest in self._ingests) or not shared.active:
            return
        link = shared.connect(self.name, will=(topics.STATUS, _OFFLINE))
        try:
            self._serve(link, backoff)
            if shared.lease.held:
                link.publish([(topics.STATUS, _OFFLINE, True)])
                link.close()
        finally:
            link.drop()

    def _serve(self, link: Link, backoff: Backoff) -> None:
        shared = self._shared
        if not shared.active:
            return
        if refusal := link.publish([(topics.STATUS, _ONLINE, True)])[0]:
            raise link.refusal(topics.STATUS, refusal)
        position, refused_at_s = 0, None
        while shared.active:
            if refused_at_s and time.monotonic() > refused_at_s + _RETRY_REFUSED_S:
                position, refused_at_s = 0, None
            shared.outbox_filled.clear()
            with shared.lease.database.read() as connection:
                letters = outbox.waiting(connection, position, _BATCH)
            if letters and shared.active:
                # What the broker forbids on one topic must not hold up the others.
                position = letters[-1].serial
                if problem := self._send(link, letters):
                    shared.health.failed(f"broker.{self.name}", problem)
                    refused_at_s = refused_at_s or time.monotonic()
                continue
            if not refused_at_s:
                shared.working(self.name, backoff)
            shared.outbox_filled.wait(0.5)
            link.receive(0)

    def _send(self, link: Link, letters: list[outbox.Letter]) -> BrokerError | None:
        refusals = link.publish((letter.topic, letter.payload, letter.retain) for letter in letters)
        answered = list(zip(letters, refusals, strict=True))
        # Advice waits until the broker will take it. A rejection is in the database and the log anyway.
        with self._shared.lease.write() as connection:
            outbox.remove(connection, [letter for letter, why in answered if not (why and letter.retain)])
        self._shared.metrics.published.inc(refusals.count(None))
        return next((link.refusal(letter.topic, why) for letter, why in answered if why), None)
