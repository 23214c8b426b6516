"""Outage reports, and the faults that are active by the newest of them."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, bindparam, func, insert, select

from tieline.planning.inputs.snapshot import Fault
from tieline.store.database import among, upsert
from tieline.store.records import OutageRecord
from tieline.store.tables import outage_reports, outages

_ACTIVE = (
    select(outages)
    .where(outages.c.network == bindparam("network"), outages.c.active)
    .order_by(outages.c.time, outages.c.place, outages.c.element)
)


def add(connection: Connection, records: Sequence[OutageRecord]) -> set[str]:
    """Store the reports. Returns the networks in which one is now the newest word on its place."""
    if not records:
        return set()
    theirs = among(connection, outages.c.network, sorted({record.network for record in records}))
    known = connection.execute(select(*outages.c["network", "place", "element", "time"]).where(theirs))
    newest = {tuple(place): time for *place, time in known}
    reports, words = [], {}
    for record in records:
        word = {name: getattr(record, name) for name in ("network", "place", "element", "time", "active")}
        word["tripped"] = [trip.switch for trip in record.trips]
        reports.append(
            word | {name: getattr(record, name) for name in ("key", "payload_digest", "received_at")}
        )
        place = (record.network, record.place, record.element)
        if record.time >= newest.get(place, record.time):
            newest[place], words[place] = record.time, word
    connection.execute(insert(outage_reports), reports)
    upsert(connection, outages, list(words.values()))
    return {network for network, _, _ in words}


def active(connection: Connection, network: str) -> tuple[Fault, ...]:
    return tuple(
        Fault(**{row.place: row.element}, tripped=tuple(row.tripped), time=row.time)
        for row in connection.execute(_ACTIVE, {"network": network})
    )


def last_cleared_at(connection: Connection, network: str) -> datetime | None:
    cleared = (outages.c.network == network) & ~outages.c.active
    return connection.scalar(select(func.max(outages.c.time)).where(cleared))
