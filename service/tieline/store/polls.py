"""Positions that a gateway repeats: a change becomes a report, and a repeat only advances a time."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Row, bindparam, select, update

from tieline.store import switches, tables
from tieline.store.database import among
from tieline.store.records import Position, SwitchRecord

_SWITCH = tables.switches.c
_CONFIRM = (
    update(tables.switches)
    .where(
        _SWITCH.network == bindparam("of"),
        _SWITCH.switch == bindparam("name"),
        _SWITCH.state == bindparam("polled"),
        _SWITCH.reported_at < bindparam("time"),
    )
    .values(reported_at=bindparam("time"))
)


def add(
    connection: Connection, network: str, polled: Sequence[Position], at: datetime
) -> list[switches.SwitchUpdate]:
    if not polled:
        return []
    known = switches.standing(connection, network, list({position.switch.id for position in polled}))
    by_switch = defaultdict(list)
    for position in polled:
        if trusted := _as_trusted(position, known):
            by_switch[position.switch.id].append(trusted)
    records, confirmations = [], []
    for name, own in by_switch.items():
        own.sort(key=attrgetter("time"))
        old, last = known.get(name), own[-1]
        records += [_as_record(network, position, old, at) for position in _news(own, old)]
        if old is None or last.time > old.reported_at:
            confirmations.append({"of": network, "name": name, "polled": last.state, "time": last.time})
    updates = switches.add(connection, _unseen(connection, records))
    if confirmations:
        connection.execute(_CONFIRM, confirmations)
    return updates


def _as_trusted(position: Position, known: dict[str, Row[Any]]) -> Position | None:
    """A value of unknown age may be older than what is known, so it confirms nothing and closes nothing."""
    if not position.age_unknown or (old := known.get(position.switch.id)) is None:
        return position
    if position.state == old.state:
        return None
    return position if position.state == "open" else position._replace(state="unknown")


def _news(own: list[Position], old: Row[Any] | None) -> Iterator[Position]:
    """Each change, with the last poll before it."""
    late = [position for position in own if old and position.time < old.reported_at]
    # A late poll may fall between two reports, unless it repeats the position that has stood since the last.
    if old and any(position.time < old.recorded_at or position.state != old.state for position in late):
        yield from late
    state, unrecorded = old and old.state, None
    for polled, group in groupby(own[len(late) :], attrgetter("state")):
        first, *later = group
        if unrecorded:
            yield unrecorded
        if polled != state:
            yield first
        unrecorded = later[-1] if later else first if polled == state else None
        state = polled


def _as_record(network: str, position: Position, old: Row[Any] | None, at: datetime) -> SwitchRecord:
    """A late position is stored once, however often a gateway repeats it with the time of its last change."""
    switch, time, state, _ = position
    is_late = old and time < old.reported_at
    key = f"{network}/point/{switch.id}/{time.timestamp()}/{state}" if is_late else uuid.uuid4().hex
    return SwitchRecord(key, "", network, at, switch, time, state)


def _unseen(connection: Connection, records: list[SwitchRecord]) -> list[SwitchRecord]:
    if not records:
        return []
    by_key, key = {record.key: record for record in records}, tables.switch_reports.c.key
    seen = set(connection.scalars(select(key).where(among(connection, key, list(by_key)))))
    return [record for record in by_key.values() if record.key not in seen]
