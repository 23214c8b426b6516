"""Deleting what is old, but nothing that the present state rests on or that a kept run needs for replay."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, Table, delete, exists, func, select

from tieline.store import tables
from tieline.store.database import Database
from tieline.store.tables import (
    forecasts,
    models,
    networks,
    outage_reports,
    outages,
    runs,
    switch_reports,
    trips,
)
from tieline.store.trips import STANDS

_ROWS_PER_TRANSACTION = 500
# A run can read a forecast just as it is being retired, and a clock can be set back.
_MARGIN = timedelta(hours=1)


def prune(
    database: Database, write: Callable[[], AbstractContextManager[Connection]], cutoff: datetime
) -> Iterator[int]:
    """Yields the number of rows that each short transaction deleted, so that the caller can stop."""
    for table, condition in _old_rows(database, cutoff):
        while True:
            with database.read() as connection:
                old = connection.scalars(
                    select(table.c.serial).where(condition).limit(_ROWS_PER_TRANSACTION)
                ).all()
            if not old:
                break
            with write() as connection:
                connection.execute(delete(table).where(table.c.serial.in_(old)))
            yield len(old)
    in_use = [exists().where(table.c.model_digest == models.c.digest) for table in (runs, networks)]
    with write() as connection:
        unused = connection.execute(delete(models).where(~in_use[0], ~in_use[1])).rowcount
        connection.execute(delete(tables.notices).where(tables.notices.c.expires_at < cutoff))
    yield unused


def _old_rows(database: Database, cutoff: datetime) -> Iterator[tuple[Table, ColumnElement[bool]]]:
    with database.read() as connection:
        served = connection.execute(select(*networks.c["id", "configured"])).all()
    for network, configured in served:
        its_runs = runs.c.network == network
        with database.read() as connection:
            newest = connection.execute(
                select(*runs.c["serial", "created_at"])
                .where(its_runs)
                .order_by(runs.c.serial.desc())
                .limit(1)
            ).first()
        old_runs, floor = its_runs & (runs.c.created_at < cutoff), cutoff
        if configured and newest:
            # The standing advice stays, however old.
            old_runs, floor = old_runs & (runs.c.serial < newest.serial), min(cutoff, newest.created_at)
        yield runs, old_runs
        with database.read() as connection:
            kept = connection.scalar(select(func.count()).where(its_runs))
        unused = (
            forecasts.c.retired_at < floor - _MARGIN
            if configured or kept
            else forecasts.c.received_at < cutoff
        )
        yield forecasts, (forecasts.c.network == network) & unused

    # The last known position before the cutoff stays, to tell whether the next report was a move.
    report, later = switch_reports.c, switch_reports.alias().c
    outdated = exists().where(
        later.network == report.network,
        later.switch == report.switch,
        later.time > report.time,
        later.time < cutoff,
        later.state != "unknown",
        ~_follows_a_trip(later.network, later.time),
    )
    yield switch_reports, (report.received_at < cutoff) & outdated
    # The report of an active fault stays, and so do those of a place that may account for a standing trip.
    word, place = outages.c, outage_reports.c
    matters = exists().where(
        word.network == place.network,
        word.element == place.element,
        (word.active & (word.time == place.time)) | _follows_a_trip(word.network, word.time),
    )
    yield outage_reports, (place.received_at < cutoff) & ~matters
    yield trips, (trips.c.received_at < cutoff) & ~STANDS
    yield tables.tag_reports, tables.tag_reports.c.received_at < cutoff
    yield tables.rejections, tables.rejections.c.received_at < cutoff
    yield tables.outbox, tables.outbox.c.created_at < cutoff


def _follows_a_trip(network: ColumnElement[str], time: ColumnElement[datetime]) -> ColumnElement[bool]:
    return exists().where(trips.c.network == network, STANDS, trips.c.time <= time).correlate_except(trips)
