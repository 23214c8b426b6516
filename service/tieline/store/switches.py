"""Switch reports, and the positions and operations that follow from them in whatever order they came."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, bindparam, case, func, insert, select, true, update

from tieline.planning.inputs.snapshot import Move, SwitchReport
from tieline.store.database import among, upsert
from tieline.store.records import SwitchRecord
from tieline.store.tables import switch_reports, switches

_REPORT = switch_reports.c
_COLUMNS = ("key", "payload_digest", "network", "received_at", "switch", "time", "state", "locked")
# Bounds the work of a run when a switch chatters.
_MOST_MOVES = 500
# What every run executes is built once: building a statement takes longer than executing it.
_LAST_KNOWN = (
    select(_REPORT.state)
    .where(_REPORT.state != "unknown")
    .order_by(_REPORT.time.desc(), _REPORT.serial.desc())
    .limit(1)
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


class Change(NamedTuple):
    """A switch whose newest state or lock is no longer what runs have been assuming."""

    network: str
    switch: str
    was: str
    state: str
    lock_changed: bool


def add(connection: Connection, records: Sequence[SwitchRecord]) -> list[Change]:
    if not records:
        return []
    rows = [{name: getattr(record, name) for name in _COLUMNS} | {"operated": False} for record in records]
    connection.execute(insert(switch_reports), rows)
    by_switch = defaultdict(list)
    for record in records:
        by_switch[record.network, record.switch].append(record)
    earliest = (min(group, key=lambda record: record.time) for group in by_switch.values())
    return [change for record in earliest if (change := _derive_from(connection, record))]


def positions(connection: Connection, network: str) -> dict[str, SwitchReport]:
    rows = connection.execute(_POSITIONS, {"network": network})
    return {switch: SwitchReport(*report) for switch, *report in rows}


def operations_since(connection: Connection, network: str, since: datetime) -> int:
    return connection.execute(_OPERATIONS, {"network": network, "since": since}).scalar_one()


def moves_since(
    connection: Connection, network: str, known: Mapping[str, SwitchReport], since: datetime
) -> tuple[Move, ...]:
    """The operations and the trips, oldest first."""
    names = [name for name, report in known.items() if report.reported_at and report.reported_at > since]
    if not names:
        return ()
    moves = select(*_REPORT["time", "switch", "state"]).where(
        _REPORT.network == network,
        among(connection, _REPORT.switch, names),
        _REPORT.time > since,
        _REPORT.operated | _REPORT.locked.is_(None),
    )
    newest = moves.order_by(_REPORT.time.desc(), _REPORT.serial.desc()).limit(_MOST_MOVES)
    return tuple((time, switch, state) for time, switch, state in reversed(connection.execute(newest).all()))


def _derive_from(connection: Connection, start: SwitchRecord) -> Change | None:
    """Go through a switch's reports from `start` on, since a late one changes which of them were moves."""
    ours = (_REPORT.network == start.network) & (_REPORT.switch == start.switch)
    known = connection.scalar(_LAST_KNOWN.where(ours, _REPORT.time < start.time)) or start.model_state
    old = connection.execute(select(switches).filter_by(network=start.network, switch=start.switch)).first()
    operated_at = old.operated_at if old else None
    if operated_at and operated_at >= start.time:
        operated_at = _last_operation(connection, ours & (_REPORT.time < start.time))

    later = select(*_REPORT["serial", "time", "state", "locked", "operated"]).where(
        ours, _REPORT.time >= start.time
    )
    reports = connection.execute(later.order_by(_REPORT.time, _REPORT.serial)).all()
    was, was_locked = (old.state, old.locked) if old else (start.model_state, False)
    locked = was_locked
    for report in reports:
        is_trip = report.locked is None
        operated = report.state not in ("unknown", known) and not is_trip
        if operated != report.operated:
            connection.execute(
                update(switch_reports).filter_by(serial=report.serial).values(operated=operated)
            )
        known = known if report.state == "unknown" else report.state
        locked = locked if is_trip else report.locked
        operated_at = report.time if operated else operated_at

    newest = reports[-1]
    position = {
        "state": newest.state,
        "locked": locked,
        "reported_at": newest.time,
        "operated_at": operated_at,
    }
    upsert(connection, switches, [{"network": start.network, "switch": start.switch, **position}])
    if (newest.state, locked) == (was, was_locked):
        return None
    return Change(start.network, start.switch, was, newest.state, locked != was_locked)


def _last_operation(connection: Connection, chosen: ColumnElement[bool]) -> datetime | None:
    return connection.scalar(select(func.max(_REPORT.time)).where(chosen, _REPORT.operated == true()))
