"""Outage reports, and the faults that are active by the newest of them."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise, product
from operator import attrgetter
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, insert, select

from tieline.planning.inputs.snapshot import Fault
from tieline.store import trips
from tieline.store.database import among, upsert
from tieline.store.records import OutageRecord
from tieline.store.tables import outage_reports, outages

_WORD = ("network", "place", "element", "time", "active")
_KEY = ("network", "place", "element", "cause")
_ACTIVE = (
    select(outages)
    .where(outages.c.network == bindparam("network"), outages.c.active)
    .order_by(outages.c.time, outages.c.place, outages.c.element, outages.c.cause)
)

_Words = dict[tuple[str, ...], dict[str, Any]]


def add(connection: Connection, records: Sequence[OutageRecord]) -> set[str]:
    """Store the reports. Returns the networks for which one changes what a run is told."""
    if not records:
        return set()
    networks = {record.network for record in records}
    theirs = among(connection, outages.c.network, sorted(networks))
    known = connection.execute(select(outages).where(theirs)).mappings()
    newest: _Words = {tuple(row[name] for name in _KEY): dict(row) for row in known}
    reports, words = [], {}
    for record in records:
        causes = [record.cause] if record.cause else _causes_meant(record, newest)
        word = {name: getattr(record, name) for name in _WORD}
        word["tripped"] = [switch.id for switch in record.tripped]
        receipt = {name: getattr(record, name) for name in ("key", "payload_digest", "received_at")}
        reports.append(word | receipt | {"cause": causes[0]})
        if record.active and newest.get((record.network, record.place, record.element, "fault"), {}).get(
            "active"
        ):
            # A fault that is known already may be isolated by now, and then it is not why these have opened.
            for switch in record.tripped:
                trips.add(connection, record.network, switch.id, record.time, None, record.received_at)
        for element, cause in product(_elements(record), causes):
            key = (record.network, record.place, element, cause)
            if record.time >= newest.get(key, word)["time"]:
                newest[key] = words[key] = word | {"element": element, "cause": cause}
    connection.execute(insert(outage_reports), reports)
    upsert(connection, outages, list(words.values()))
    for record in records:
        for switch in record.tripped if record.place == "trip" else ():
            if record.active:
                trips.add(connection, record.network, switch.id, record.time, record.key, record.received_at)
            else:
                trips.release(connection, record.network, switch.id, record.time)
    changed = {network for network, *_ in words}
    # Even a late report can account for a trip.
    return changed | {network for network in networks - changed if trips.standing(connection, network)}


def active(connection: Connection, network: str) -> tuple[Fault, ...]:
    """Those whose place is known."""
    return tuple(map(_as_fault, connection.execute(_ACTIVE, {"network": network})))


def cleared_since(
    connection: Connection, network: str, since: datetime
) -> tuple[tuple[Fault, datetime], ...]:
    """Each located fault that has been cleared since then, with when it was."""
    places = select(outages.c.element).where(outages.c.network == network, outages.c.time >= since)
    report = outage_reports.c
    query = select(outage_reports).where(
        report.network == network, report.element.in_(places), report.place != "trip"
    )
    reports = connection.execute(
        query.order_by(report.place, report.element, report.cause, report.time, report.serial)
    )
    return tuple(
        (_as_fault(earlier), later.time)
        for _, own in groupby(reports, attrgetter("place", "element", "cause"))
        for earlier, later in pairwise(own)
        if earlier.active and not later.active and later.time >= since
    )


def last_cleared_at(connection: Connection, network: str) -> datetime | None:
    cleared = (outages.c.network == network) & ~outages.c.active
    return connection.scalar(select(func.max(outages.c.time)).where(cleared))


def _causes_meant(clearing: OutageRecord, newest: _Words) -> list[str]:
    """With no cause it ends a fault. It ends work only where no fault has stood beside that work."""
    place = clearing.network, clearing.place, clearing.element
    fault, work = newest.get((*place, "fault")), newest.get((*place, "work"))
    if not (work and work["active"]):
        return ["fault"] if fault and fault["active"] else ["fault", "work"]
    return ["fault"] if fault and (fault["active"] or fault["time"] >= work["time"]) else ["work"]


def _elements(record: OutageRecord) -> list[str]:
    """What it may be the newest word on. An active trip outranks nothing, since each has its own row."""
    if record.place != "trip":
        return [record.element]
    return [] if record.active else [switch.id for switch in record.tripped]


def _as_fault(row: Row[Any]) -> Fault:
    return Fault(**{row.place: row.element}, tripped=tuple(row.tripped), time=row.time, cause=row.cause)
