"""What is waiting to be published. A row is written with what it announces, and goes once it is out."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, insert, select

from tieline.store.tables import outbox

_REMOVE = delete(outbox).where(outbox.c.topic == bindparam("its_topic"), outbox.c.serial <= bindparam("last"))


class Letter(NamedTuple):
    serial: int
    topic: str
    payload: bytes
    retain: bool


def add(connection: Connection, topic: str, payload: bytes, at: datetime, *, retain: bool) -> None:
    connection.execute(
        insert(outbox), {"topic": topic, "payload": payload, "created_at": at, "retain": retain}
    )


def waiting(connection: Connection, limit: int, but_for: Sequence[str] = ()) -> list[Letter]:
    """The oldest, leaving out those on some topics."""
    query = select(*outbox.c[Letter._fields]).where(outbox.c.topic.not_in(but_for)).order_by(outbox.c.serial)
    return [Letter(*row) for row in connection.execute(query.limit(limit))]


def remove(connection: Connection, sent: Sequence[Letter]) -> None:
    """Remove these, and any older on their topics: those must not come to replace them at the broker."""
    last = {letter.topic: letter.serial for letter in sent}
    if last:
        connection.execute(_REMOVE, [{"its_topic": topic, "last": serial} for topic, serial in last.items()])


def size(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(outbox)).scalar_one()
