"""Emptying the outbox, and saying whether the daemon is online."""

import time
from collections.abc import Sequence

from tieline.daemon.broker.link import Link, RefusedError
from tieline.daemon.ingest.subscription import Ingest
from tieline.daemon.monitoring.health import Backoff
from tieline.daemon.shared import Shared
from tieline.messages import topics
from tieline.messages.notices import Presence
from tieline.store import outbox

_ONLINE, _OFFLINE = (Presence(state=state).model_dump_json().encode() for state in ("online", "offline"))
_BATCH = 100
_GATHER_S = 0.1
_RETRY_REFUSED_S = 30
_REFUSAL = "broker.rights"


class Publisher:
    name = "outbox"

    def __init__(self, shared: Shared, ingests: Sequence[Ingest]) -> None:
        self._shared = shared
        self._ingests = ingests
        # When each forbidden topic is tried again. Until then it holds up no other.
        self._refused: dict[str, float] = {}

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
        if shared.active:
            link.publish([(topics.STATUS, _ONLINE, True)])
        while shared.active:
            shared.outbox_filled.clear()
            held_back = [topic for topic, until_s in self._refused.items() if time.monotonic() < until_s]
            with shared.lease.database.read() as connection:
                letters = outbox.waiting(connection, _BATCH, but_for=held_back)
            if letters and shared.active:
                self._send(link, letters)
                if len(letters) < _BATCH and shared.queue.waiting("schedule"):
                    # More is on its way, and a batch costs little more than a single letter.
                    shared.stop.wait(_GATHER_S)
                continue
            if not held_back:
                self._refused.clear()
                shared.health.working(_REFUSAL)
            shared.working(self.name, backoff)
            shared.outbox_filled.wait(0.5)
            link.receive(0)

    def _send(self, link: Link, letters: list[outbox.Letter]) -> None:
        shared = self._shared
        sent = done = letters
        try:
            link.publish([(letter.topic, letter.payload, letter.retain) for letter in letters])
        except RefusedError as refusal:
            shared.health.failed(_REFUSAL, refusal)
            sent = letters[: [letter.topic for letter in letters].index(refusal.topic)]
            refused = letters[len(sent)]
            # Advice waits until the broker will take it. A rejection is in the database and the log anyway.
            done = (
                sent if refused.retain else [*sent, *(one for one in letters if one.topic == refused.topic)]
            )
            self._refused[refused.topic] = time.monotonic() + _RETRY_REFUSED_S
        with shared.lease.write() as connection:
            outbox.remove(connection, done)
        shared.metrics.published.inc(len(sent))
