"""The right to write: one daemon holds it at a time, and a token fences off any that held it before."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, Double, cast, column, extract, func, select, table, update

from tieline.errors import TielineError
from tieline.store.database import Database
from tieline.store.tables import lease

_SESSIONS = table("pg_stat_activity", column("pid"), column("application_name"), column("usename"))


class FencedError(TielineError):
    """The lease has passed to another daemon."""


class Lease:
    """One unbroken holding of the lease."""

    def __init__(
        self, database: Database, token: int, seconds: float, asked_at_s: float, vacant_s: float
    ) -> None:
        self.database = database
        self.token = token
        self.vacant_s = vacant_s
        """How long it had been since any daemon was known to be active."""
        self._seconds = seconds
        self._ends_at_s = asked_at_s + seconds
        self._ours = lease.c.token == token
        self._fence = select(lease.c.token).where(self._ours).with_for_update(read=True, key_share=True)

    @classmethod
    def acquire(cls, database: Database, seconds: float) -> "Lease | None":
        """Take the lease, unless another daemon holds it. On SQLite the caller's file lock rules that out."""
        asked_at_s = time.monotonic()
        with database.write() as connection:
            holder, token, expires_at_s = connection.execute(
                select(lease.c.holder, lease.c.token, lease.c.expires_at_s)
            ).one()
            overdue_s = _now_s(connection) - expires_at_s
            if not database.file and holder != database.session_name:
                if overdue_s < 0:
                    return None
                _end_sessions(connection, holder)
            # This lock waits for the last holder's writes, and shuts out a standby that read the same row.
            if not connection.scalar(select(lease.c.name).where(lease.c.token == token).with_for_update()):
                return None
            connection.execute(
                update(lease).values(
                    holder=database.session_name, token=token + 1, expires_at_s=_now_s(connection) + seconds
                )
            )
        return cls(database, token + 1, seconds, asked_at_s, max(overdue_s + seconds, 0.0) if token else 0.0)

    @property
    def held(self) -> bool:
        """Whether no other daemon can have taken over yet. It needs no database, and counts a freeze."""
        return time.monotonic() < self._ends_at_s

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that commits before any takeover, or not at all."""
        with self.database.write() as connection:
            if not self.database.file and connection.scalar(self._fence) is None:
                self._ends_at_s = 0.0
                raise FencedError("another daemon has taken over")
            yield connection

    def renew(self) -> None:
        asked_at_s = time.monotonic()
        with self.write() as connection:
            connection.execute(update(lease).values(expires_at_s=_now_s(connection) + self._seconds))
        self._ends_at_s = asked_at_s + self._seconds

    def release(self) -> None:
        self._ends_at_s = 0.0
        with self.write() as connection:
            connection.execute(update(lease).values(expires_at_s=_now_s(connection)))


def _now_s(connection: Connection) -> float:
    if connection.dialect.name == "sqlite":
        return time.time()
    return connection.execute(select(cast(extract("epoch", func.clock_timestamp()), Double))).scalar_one()


def _end_sessions(connection: Connection, holder: str) -> None:
    """A holder that froze inside a transaction would keep its locks for ever."""
    theirs = (_SESSIONS.c.application_name == holder) & (_SESSIONS.c.usename == func.current_user())
    connection.execute(select(func.pg_terminate_backend(_SESSIONS.c.pid)).where(theirs))
