"""The daemon's sessions at the broker. One that is noted here and missing there has been forgotten."""

from collections.abc import Iterable

from sqlalchemy import Connection, select

from tieline.store.database import upsert
from tieline.store.tables import sessions


def filters_of(connection: Connection, name: str) -> list[str] | None:
    """None if the daemon has never had this session."""
    return connection.scalar(select(sessions.c.filters).filter_by(name=name))


def note(connection: Connection, name: str, filters: Iterable[str]) -> None:
    upsert(connection, sessions, [{"name": name, "filters": sorted(filters)}])
