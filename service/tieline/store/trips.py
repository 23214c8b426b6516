"""Trips whose place was not reported, and openings that no advice asked for.

Each has a row of its own, which stands until it is released or settled. It is `suspect` until a run finds
that it points to no fault of unknown place, and `explained` while runs go on finding that.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, exists, insert, select, update

from tieline.planning.inputs.snapshot import Fault
from tieline.store.tables import outages, trips

STANDS = (trips.c.status == "suspect") | (trips.c.status == "explained")
# How long late reports get to show that an explained trip was a fault after all.
_SETTLES_AFTER = timedelta(hours=1)


class TripRow(NamedTuple):
    serial: int
    switch: str
    time: datetime
    report: str | None
    received_at: datetime
    status: str


_STANDING = (
    select(*trips.c[TripRow._fields])
    .where(trips.c.network == bindparam("network"), STANDS)
    .order_by(trips.c.time, trips.c.switch, trips.c.serial)
)


def add(
    connection: Connection, network: str, switch: str, time: datetime, report: str | None, at: datetime
) -> bool:
    """`report` is None for an opening. Returns whether it is new, and has not been released already."""
    row = {"network": network, "switch": switch, "time": time}
    same_kind = trips.c.report.is_(None) if report is None else trips.c.report.is_not(None)
    if connection.scalar(select(trips.c.serial).filter_by(**row).where(same_kind).limit(1)) is not None:
        return False
    released = is_released(connection, network, switch, time)
    status = "released" if released else "suspect"
    connection.execute(insert(trips), row | {"report": report, "received_at": at, "status": status})
    return not released


def is_released(connection: Connection, network: str, switch: str, time: datetime) -> bool:
    place = outages.c.network == network, outages.c.place == "trip", outages.c.element == switch
    return bool(connection.scalar(select(exists().where(*place, outages.c.time >= time))))


def has_any(connection: Connection, network: str, switch: str) -> bool:
    return bool(
        connection.scalar(select(exists().where(trips.c.network == network, trips.c.switch == switch)))
    )


def release(connection: Connection, network: str, switch: str, until: datetime) -> None:
    theirs = update(trips).filter_by(network=network, switch=switch).where(STANDS, trips.c.time <= until)
    connection.execute(theirs.values(status="released"))


def withdraw_openings(connection: Connection, network: str, switch: str, times: Sequence[datetime]) -> None:
    """A late report has shown that the switch was open already at these times."""
    if times:
        theirs = delete(trips).filter_by(network=network, switch=switch, report=None)
        connection.execute(theirs.where(trips.c.time.in_(times)))


def standing(connection: Connection, network: str) -> list[TripRow]:
    """The oldest first."""
    return [TripRow(*row) for row in connection.execute(_STANDING, {"network": network})]


def suspects(connection: Connection, network: str) -> list[str]:
    return sorted({row.switch for row in standing(connection, network) if row.status == "suspect"})


def as_faults(rows: Iterable[TripRow]) -> tuple[Fault, ...]:
    by_report = defaultdict(list)
    for row in rows:
        if row.report is not None:
            by_report[row.time, row.report].append(row.switch)
    return tuple(Fault(tripped=tuple(names), time=time) for (time, _), names in by_report.items())


def judge(connection: Connection, rows: Iterable[TripRow], suspects: Collection[str], at: datetime) -> None:
    """Note what a run at that time has made of these."""
    for row in rows:
        is_old = max(row.time, row.received_at) < at - _SETTLES_AFTER
        status = "suspect" if row.switch in suspects else "settled" if is_old else "explained"
        if status != row.status:
            connection.execute(update(trips).filter_by(serial=row.serial).where(STANDS).values(status=status))
