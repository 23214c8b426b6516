"""One session at the broker: its topic filters, and whether the broker has kept it."""

import logging
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from tieline.daemon.broker.link import BrokerError, ForbiddenError, Link
from tieline.daemon.shared import Shared
from tieline.store import networks, notices, sessions

log = logging.getLogger(__name__)

# The embedded broker drops what it still owes on a filter that is given up, and takes five seconds to resend.
_KEEP_OLD_FILTERS_S = 10.0


class Filters(NamedTuple):
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    """The daemon works without these, where its rights at the broker are too narrow."""
    wider: str | None = None
    """It takes the place of the required ones, where the broker allows it."""


class Session:
    def __init__(self, shared: Shared, name: str, filters: Filters, at_stake: Sequence[str]) -> None:
        """`at_stake` are the networks that may miss reports if the broker forgets it."""
        self._shared, self._name, self._filters, self._at_stake = shared, name, filters, at_stake
        self._is_forgotten = False
        self._hung_up_on: set[str] = set()
        self._subscribed: list[str] = []
        self._obsolete: set[str] = set()
        self._began_s = 0.0

    def resume(self, link: Link) -> None:
        shared = self._shared
        # Remembered until it is stored, since the broker now has a new session in its place.
        self._is_forgotten |= not link.session_present
        with shared.lease.database.read() as connection:
            earlier = sessions.filters_of(connection, self._name)
        self._subscribed, self._began_s = subscribe(link, self._filters, self._hung_up_on), time.monotonic()
        self._obsolete = set(earlier or ()) - {*self._subscribed, *self._filters.optional}
        at_stake = self._at_stake if self._is_forgotten and earlier is not None else ()
        with shared.lease.write() as connection:
            sessions.note(connection, self._name, {*self._subscribed, *self._obsolete})
            now = datetime.now(UTC)
            text = f"At {now:%H:%M} UTC the broker had lost Tieline's session, and any reports in it."
            notices.revise(connection, now, [notices.of_loss(name, "gap", text, now) for name in at_stake])
            networks.outdate(connection, at_stake)
        self._is_forgotten = False
        if at_stake:
            log.error("the broker has forgotten the session: reports may be lost", extra={"part": self._name})
        for network in at_stake:
            shared.queue.want(network, "schedule")

    def tidy(self, link: Link) -> None:
        """Give up the filters of an earlier configuration. Call it when no message is waiting."""
        if self._obsolete and time.monotonic() > self._began_s + _KEEP_OLD_FILTERS_S:
            link.unsubscribe(sorted(self._obsolete))
            with self._shared.lease.write() as connection:
                sessions.note(connection, self._name, self._subscribed)
            self._obsolete.clear()


def subscribe(link: Link, filters: Filters, hung_up_on: set[str], qos: int = 1) -> list[str]:
    """Returns the filters granted. If a broker refuses one by hanging up, the next try does without it."""

    def is_granted(topic: str) -> bool:
        if topic in hung_up_on:
            return False
        try:
            link.subscribe([topic], qos)
        except ForbiddenError as refusal:
            log.warning("a topic will not be heard", extra={"cause": str(refusal)})
            return False
        except BrokerError:
            hung_up_on.add(topic)
            raise
        return True

    if filters.wider and is_granted(filters.wider):
        granted = [filters.wider]
    else:
        granted = list(filters.required)
        for topic in granted:
            link.subscribe([topic], qos)
    granted += filter(is_granted, filters.optional)
    hung_up_on.clear()
    return granted
