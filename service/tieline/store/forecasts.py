"""Forecasts: one row a message, and the rule for which of them a run still needs."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Row, insert, select, update

from tieline.messages.inbound import Point
from tieline.messages.points import COLUMNS
from tieline.store.packing import pack, unpack
from tieline.store.records import ForecastRecord
from tieline.store.tables import forecasts

_ROWS_PER_STATEMENT = 5000
# Forecasts that ran out stand in when nothing newer has come: those that ended this near the last one.
_STAND_IN = timedelta(days=1)


class Packed(NamedTuple):
    """A message's points as they are stored, with what is needed to choose among messages."""

    series: str
    first_time: datetime
    last_time: datetime
    gap_s: float | None
    points: bytes


class Issue(NamedTuple):
    """One stored message, as a run receives it."""

    kind: str
    issued_at: datetime
    points: bytes


def pack_points(points: Sequence[Point]) -> Packed:
    rows = [
        (p.time.timestamp(), p.bus or "", p.phase or "", p.element or "", p.p_kw, p.q_kvar) for p in points
    ]
    times = sorted({point.time for point in points})
    targets = sorted({row[1:4] for row in rows})
    gap_s = None
    if len({row[:4] for row in rows}) == len(times) * len(targets):
        gap_s = max([(later - earlier).total_seconds() for earlier, later in pairwise(times)], default=0.0)
    series = hashlib.sha256(to_json(targets)).hexdigest()[:32]
    return Packed(series, times[0], times[-1], gap_s, pack(to_json(rows)))


def as_table(issues: Iterable[Issue]) -> pd.DataFrame | None:
    """The points of these messages, in their order."""
    rows = [
        (kind, issued.timestamp(), *p) for kind, issued, points in issues for p in from_json(unpack(points))
    ]
    if not rows:
        return None
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype({"p_kw": float, "q_kvar": float})
    for column in ("issued_at", "time"):
        table[column] = pd.to_datetime((table[column] * 1e6).round().astype("int64"), unit="us", utc=True)
    return table


def add(connection: Connection, records: Sequence[ForecastRecord]) -> None:
    names = [name for name in forecasts.c.keys() if name not in ("serial", "retired_at")]  # noqa: SIM118
    if records:
        connection.execute(insert(forecasts), [{name: getattr(r, name) for name in names} for r in records])


def needed(connection: Connection, network: str, at: datetime, hold: timedelta) -> list[int]:
    """The messages that can bear on a run at `at` or later, in order of arrival."""
    return sorted(_worth_keeping(_unretired(connection, network), at, hold))


def retire(connection: Connection, network: str, at: datetime, hold: timedelta) -> int:
    """Mark the others, so that no run has to look through them again. Returns how many stay."""
    rows = _unretired(connection, network)
    kept = _worth_keeping(rows, at, hold)
    for chunk in _chunks([row.serial for row in rows if row.serial not in kept]):
        connection.execute(update(forecasts).where(forecasts.c.serial.in_(chunk)).values(retired_at=at))
    return len(kept)


def load(connection: Connection, serials: Sequence[int]) -> list[Issue]:
    query = select(*forecasts.c["kind", "issued_at", "points"]).order_by(forecasts.c.serial)
    return [
        Issue(*row)
        for chunk in _chunks(serials)
        for row in connection.execute(query.where(forecasts.c.serial.in_(chunk)))
    ]


def _unretired(connection: Connection, network: str) -> Sequence[Row[Any]]:
    """Newest issue first."""
    columns = forecasts.c["serial", "kind", "series", "issued_at", "first_time", "last_time", "gap_s"]
    query = select(*columns).where(forecasts.c.network == network, forecasts.c.retired_at.is_(None))
    return connection.execute(query.order_by(forecasts.c.issued_at.desc(), forecasts.c.serial.desc())).all()


def _worth_keeping(rows: Sequence[Row[Any]], at: datetime, hold: timedelta) -> set[int]:
    by_series = defaultdict(list)
    for row in rows:
        by_series[row.kind, row.series].append(row)
    kept = set()
    last_words = defaultdict(list)
    for (kind, _), issues in by_series.items():
        covers: list[Row[Any]] = []
        for issue in issues:
            if issue.last_time + hold > at and not any(_replaces(newer, issue, at) for newer in covers[:8]):
                kept.add(issue.serial)
                if issue.gap_s is not None and issue.gap_s <= hold.total_seconds():
                    covers.append(issue)
        ended = [issue for issue in issues if issue.last_time + hold <= at]
        if ended and not any(issue.first_time <= at for issue in covers):
            last_words[kind].append(max(ended, key=lambda issue: issue.last_time))
    for kind, ended in last_words.items():
        end = min(at, max(row.last_time for row in rows if row.kind == kind and row.first_time <= at))
        kept.update(issue.serial for issue in ended if issue.last_time >= end - _STAND_IN)
    return kept


def _replaces(newer: Row[Any], older: Row[Any], at: datetime) -> bool:
    """Whether a message without gaps spans all that is left of another for the same targets."""
    if newer.issued_at == older.issued_at:
        # Parts of one issue add to each other, unless one repeats the other's times.
        return (newer.first_time, newer.last_time, newer.gap_s) == (
            older.first_time,
            older.last_time,
            older.gap_s,
        )
    return newer.first_time <= max(at, older.first_time) and newer.last_time >= older.last_time


def _chunks(serials: Sequence[int]) -> list[Sequence[int]]:
    return [serials[k : k + _ROWS_PER_STATEMENT] for k in range(0, len(serials), _ROWS_PER_STATEMENT)]
