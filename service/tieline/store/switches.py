"""Switch reports, and the positions and operations that follow from them in whatever order they came."""

import uuid
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, case, func, insert, select, true, update

from tieline.planning.inputs.snapshot import Move, SwitchReport
from tieline.store.database import among, upsert
from tieline.store.records import SwitchFacts, SwitchRecord
from tieline.store.tables import switch_reports, switches

_REPORT = switch_reports.c
_COLUMNS = ("key", "payload_digest", "network", "received_at", "time", "state", "locked")
# Bounds the work of a run when a switch chatters.
_MAX_MOVES = 500
# What is executed often is built once: building a statement takes longer than executing it.
_OURS = (_REPORT.network == bindparam("network")) & (_REPORT.switch == bindparam("switch"))
_LAST_KNOWN = (
    select(_REPORT.state)
    .where(_REPORT.state != "unknown")
    .order_by(_REPORT.time.desc(), _REPORT.serial.desc())
    .limit(1)
)
_LAST_KNOWN_BEFORE = _LAST_KNOWN.where(_OURS, _REPORT.time < bindparam("since"))
_LAST_OPERATION_BEFORE = select(func.max(_REPORT.time)).where(
    _OURS, _REPORT.time < bindparam("since"), _REPORT.operated == true()
)
_REPORTS_SINCE = (
    select(*_REPORT["serial", "time", "state", "locked", "lock_omitted", "tripped", "operated"])
    .where(_OURS, _REPORT.time >= bindparam("since"))
    .order_by(_REPORT.time, _REPORT.serial)
)
_LAST_KNOWN_OF_EACH = _LAST_KNOWN.where(
    _REPORT.network == switches.c.network, _REPORT.switch == switches.c.switch
).scalar_subquery()
_POSITIONS = (
    select(*switches.c["switch", "state", "locked", "reported_at", "operated_at"])
    .add_columns(case((switches.c.state == "unknown", _LAST_KNOWN_OF_EACH)))
    .where(switches.c.network == bindparam("network"))
    .order_by(switches.c.switch)
)
_OPERATIONS = select(func.count()).where(
    _REPORT.network == bindparam("network"), _REPORT.operated == true(), _REPORT.time > bindparam("since")
)
_REPORTED_SINCE = select(switches.c.switch).where(
    switches.c.network == bindparam("network"), switches.c.recorded_at >= bindparam("since")
)
_MOVES = (
    select(*_REPORT["time", "switch", "state"])
    .where(
        _REPORT.network == bindparam("network"),
        _REPORT.switch.in_(_REPORTED_SINCE),
        _REPORT.time >= bindparam("since"),
        _REPORT.operated | _REPORT.tripped,
    )
    .order_by(_REPORT.time.desc(), _REPORT.serial.desc())
)
_NEWEST_MOVES = _MOVES.limit(_MAX_MOVES)


class SwitchUpdate(NamedTuple):
    """What a batch of reports has made known of one switch."""

    network: str
    switch: SwitchFacts
    was: str
    state: str
    is_first: bool
    lock_changed: bool
    lock_lapsed: bool
    """It is unlocked only because a report left the lock out."""
    moves: list[tuple[datetime, str]]
    """The operations that were not known before, late ones included."""
    non_moves: list[datetime]
    """The times of reports that a late one has shown to be repeats."""

    @property
    def is_change(self) -> bool:
        return self.state != self.was or self.lock_changed or bool(self.moves or self.non_moves)


def add(connection: Connection, records: Sequence[SwitchRecord]) -> list[SwitchUpdate]:
    by_network: dict[str, dict[str, list[SwitchRecord]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        by_network[record.network][record.switch.id].append(record)
    updates = []
    for network, by_switch in by_network.items():
        known = standing(connection, network, list(by_switch))
        polls = [
            _last_poll(known[name], own[0])
            for name, own in by_switch.items()
            if name in known and known[name].reported_at > known[name].recorded_at
        ]
        rows = [_as_row(record) for record in chain(polls, *by_switch.values())]
        connection.execute(insert(switch_reports), rows)
        earliest = (min(own, key=lambda record: record.time) for own in by_switch.values())
        derived = [_derive_from(connection, start, known.get(start.switch.id)) for start in earliest]
        upsert(connection, switches, [position for position, _ in derived])
        updates += [made_known for _, made_known in derived]
    return updates


def standing(connection: Connection, network: str, names: Sequence[str]) -> dict[str, Row[Any]]:
    """The rows of those of these switches that have been reported."""
    theirs = among(connection, switches.c.switch, names)
    rows = connection.execute(select(switches).where(switches.c.network == network, theirs))
    return {row.switch: row for row in rows}


def positions(connection: Connection, network: str) -> dict[str, SwitchReport]:
    rows = connection.execute(_POSITIONS, {"network": network})
    return {switch: SwitchReport(*report) for switch, *report in rows}


def operations_since(connection: Connection, network: str, since: datetime) -> int:
    return connection.execute(_OPERATIONS, {"network": network, "since": since}).scalar_one()


def moves_since(connection: Connection, network: str, since: datetime, *, capped: bool) -> tuple[Move, ...]:
    """The operations and the trips, oldest first."""
    newest = connection.execute(_NEWEST_MOVES if capped else _MOVES, {"network": network, "since": since})
    return tuple((time, switch, state) for time, switch, state in reversed(newest.all()))


def _last_poll(position: Row[Any], cause: SwitchRecord) -> SwitchRecord:
    """A poll that only repeated the position has no row. It needs one now, to rank against other reports."""
    receipt = uuid.uuid4().hex, "", cause.network, cause.received_at
    return SwitchRecord(*receipt, cause.switch, position.reported_at, position.state)


def _as_row(record: SwitchRecord) -> dict[str, Any]:
    row = {name: getattr(record, name) for name in (*_COLUMNS, "lock_omitted", "tripped")}
    return row | {"switch": record.switch.id, "operated": False}


def _derive_from(
    connection: Connection, start: SwitchRecord, old: Row[Any] | None
) -> tuple[dict[str, Any], SwitchUpdate]:
    """Go through a switch's reports from `start` on, since a late one changes which of them were moves."""
    ours = {"network": start.network, "switch": start.switch.id}
    from_start = ours | {"since": start.time}
    known = (old and connection.scalar(_LAST_KNOWN_BEFORE, from_start)) or start.switch.model_state
    operated_at = old.operated_at if old else None
    if operated_at and operated_at >= start.time:
        operated_at = connection.scalar(_LAST_OPERATION_BEFORE, from_start)

    reports = connection.execute(_REPORTS_SINCE, from_start).all()
    was, was_locked = (old.state, old.locked) if old else (start.switch.model_state, False)
    locked, lapsed, moves, non_moves = was_locked, False, [], []
    for report in reports:
        operated = report.state not in ("unknown", known) and not report.tripped
        if operated != report.operated:
            changed = update(switch_reports).filter_by(serial=report.serial)
            connection.execute(changed.values(operated=operated))
            if operated:
                moves.append((report.time, report.state))
            else:
                non_moves.append(report.time)
        known = known if report.state == "unknown" else report.state
        operated_at = report.time if operated else operated_at
        if report.locked is not None:
            locked, lapsed = report.locked, report.lock_omitted and (locked or lapsed)

    state, time = reports[-1].state, reports[-1].time
    position = ours | {"state": state, "locked": locked, "operated_at": operated_at}
    return position | {"reported_at": time, "recorded_at": time}, SwitchUpdate(
        start.network, start.switch, was, state, old is None, locked != was_locked, lapsed, moves, non_moves
    )
