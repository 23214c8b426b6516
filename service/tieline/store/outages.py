"""Outage reports, and the faults that are active by the newest of them."""

from sqlalchemy import Connection, insert, select

from tieline.planning.snapshot import Fault
from tieline.store.database import upsert
from tieline.store.records import OutageRecord
from tieline.store.tables import outage_reports, outages


def add(connection: Connection, record: OutageRecord) -> bool:
    """Store the report. Returns whether it is now the newest word on its place."""
    place = {"network": record.network, "place": record.place, "element": record.element}
    word = {"time": record.time, "active": record.active, "tripped": [trip.switch for trip in record.trips]}
    receipt = {"key": record.key, "payload_digest": record.payload_digest, "received_at": record.received_at}
    connection.execute(insert(outage_reports), receipt | place | word)
    newest = connection.scalar(select(outages.c.time).filter_by(**place))
    if newest is not None and newest > record.time:
        return False
    upsert(connection, outages, place | word)
    return True


def active(connection: Connection, network: str) -> tuple[Fault, ...]:
    query = select(outages).filter_by(network=network, active=True).order_by("time", "place", "element")
    return tuple(
        Fault(**{row.place: row.element}, tripped=tuple(row.tripped), time=row.time)
        for row in connection.execute(query)
    )
