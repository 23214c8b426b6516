"""Tag reports, and the tags that stand by the newest of them."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, insert, select

from tieline.planning.inputs.snapshot import Tag
from tieline.store.database import said_before, upsert
from tieline.store.records import TagRecord
from tieline.store.tables import tag_reports, tags

_PLACED = (
    select(*tags.c["switch", "reason", "time"])
    .where(tags.c.network == bindparam("network"), tags.c.placed)
    .order_by(tags.c.switch, tags.c.reason)
)


def add(connection: Connection, records: Sequence[TagRecord]) -> list[TagRecord]:
    """Store the reports. Returns those that have placed or removed a tag."""
    changes = []
    for record in records:
        tag = _key_of(record)
        word = tag | {"time": record.time, "placed": record.placed}
        receipt = {name: getattr(record, name) for name in ("key", "payload_digest", "received_at")}
        connection.execute(insert(tag_reports), word | receipt)
        old = connection.execute(select(tags).filter_by(**tag)).first()
        if old is None or record.time >= old.time:
            upsert(connection, tags, [word])
            if record.placed != bool(old and old.placed):
                changes.append(record)
    return changes


def placed(connection: Connection, network: str) -> tuple[Tag, ...]:
    return tuple(Tag(*row) for row in connection.execute(_PLACED, {"network": network}))


def was_placed(connection: Connection, record: TagRecord) -> bool:
    tag = _key_of(record)
    return connection.scalar(select(tag_reports.c.key).filter_by(**tag, placed=True).limit(1)) is not None


def was_standing(connection: Connection, record: TagRecord) -> bool:
    its_reports = select(tag_reports.c.placed).filter_by(**_key_of(record))
    return said_before(connection, its_reports, record.time, record.key)


def _key_of(record: TagRecord) -> dict[str, str]:
    return {"network": record.network, "switch": record.switch.id, "reason": record.reason}
