"""What is waiting to be published. A row is written with what it announces, and goes once it is out.

Topics are stored under the default prefix, so that what waits follows a change of the configured one.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, exists, func, insert, select

from tieline.store.tables import outbox


class Draft(NamedTuple):
    topic: str
    payload: bytes
    created_at: datetime
    retain: bool


class Letter(NamedTuple):
    serial: int
    topic: str
    payload: bytes
    retain: bool


_INSERT = insert(outbox)
_OLDEST = select(*outbox.c[Letter._fields]).order_by(outbox.c.serial).limit(bindparam("limit"))
_NEWER = outbox.alias().c
_SENT = _NEWER.serial.in_(bindparam("sent", expanding=True))
_REMOVE = delete(outbox).where(
    outbox.c.serial <= bindparam("last"),
    exists().where(_SENT, _NEWER.topic == outbox.c.topic, _NEWER.serial >= outbox.c.serial),
)


def add(connection: Connection, drafts: Sequence[Draft]) -> None:
    connection.execute(_INSERT, [draft._asdict() for draft in drafts])


def waiting(
    connection: Connection, limit: int, but_topics: Sequence[str] = (), but_serials: Sequence[int] = ()
) -> list[Letter]:
    """The oldest, leaving out some."""
    query = _OLDEST
    if but_topics or but_serials:
        query = query.where(outbox.c.topic.not_in(but_topics), outbox.c.serial.not_in(but_serials))
    return [Letter(*row) for row in connection.execute(query, {"limit": limit})]


def remove(connection: Connection, sent: Sequence[Letter]) -> None:
    """Remove these, and any older on their topics: those must not come to replace them at the broker."""
    if serials := [letter.serial for letter in sent]:
        connection.execute(_REMOVE, {"sent": serials, "last": max(serials)})


def remove_older(connection: Connection, letter: Letter) -> None:
    connection.execute(delete(outbox).where(outbox.c.topic == letter.topic, outbox.c.serial < letter.serial))


def size(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(outbox)).scalar_one()
