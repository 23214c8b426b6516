"""Forecasts: one row a message, and the rule for which of them a run still needs."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import zip_longest
from operator import attrgetter, sub
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, bindparam, select, update

from tieline.messages.inbound import Point
from tieline.messages.points import COLUMNS, QUANTILES
from tieline.store.database import among, insert_many
from tieline.store.packing import pack, unpack
from tieline.store.records import ForecastRecord, Packed
from tieline.store.tables import forecasts

PointRow = tuple[float, str, str, str, float, float | None, float | None, float | None]
"""Unix time, bus, phase, element, p_kw, q_kvar, p10_kw and p90_kw. The first release stored no quantiles."""

_NEWER_ISSUES_COMPARED = 8
# Forecasts that ran out stand in when nothing newer has come: those that ended this near the last one.
_STAND_IN_S = 86400


class Issue(NamedTuple):
    """One stored message, as a run receives it."""

    kind: str
    issued_at_s: float
    points: bytes


class _Span(NamedTuple):
    """What a message covers. Of two, the newer sorts last."""

    issued_at_s: float
    serial: int
    kind: str
    series: str
    first_time_s: float
    last_time_s: float
    gap_s: float | None


_UNRETIRED = select(*forecasts.c[_Span._fields]).where(
    forecasts.c.network == bindparam("network"), forecasts.c.retired_at.is_(None)
)


def point_rows(points: Iterable[Point]) -> list[PointRow]:
    return [
        (
            p.time.timestamp(),
            p.bus or "",
            p.phase or "",
            p.element or "",
            p.p_kw,
            p.q_kvar,
            p.p10_kw,
            p.p90_kw,
        )
        for p in points
    ]


def pack_points(rows: Sequence[PointRow]) -> Packed:
    times = sorted({row[0] for row in rows})
    targets = sorted({row[1:4] for row in rows})
    gap_s = None
    if len(targets) == 1 or len({row[:4] for row in rows}) == len(times) * len(targets):
        gap_s = max(map(sub, times[1:], times), default=0.0)
    series = hashlib.sha256(to_json(targets)).hexdigest()[:32]
    return Packed(series, times[0], times[-1], gap_s, pack(to_json(rows)))


def as_table(issues: Iterable[Issue]) -> pd.DataFrame | None:
    """The points of these messages, in their order."""
    rows = [(kind, issued, *row) for kind, issued, points in issues for row in from_json(unpack(points))]
    if not rows:
        return None
    columns: dict[str, Any] = dict(zip((*COLUMNS, *QUANTILES), zip_longest(*rows), strict=False))
    times = {name: _times(columns[name]) for name in ("issued_at", "time")}
    powers = {
        name: np.array(columns[name], float) for name in ("p_kw", "q_kvar", *QUANTILES) if name in columns
    }
    return pd.DataFrame(columns | times | powers)


def add(
    connection: Connection, records: Sequence[ForecastRecord], at: datetime, hold_s: Mapping[str, float]
) -> None:
    """Those that others of the batch replace, as in a backlog, are retired from the start."""
    spans = defaultdict(list)
    for number, r in enumerate(records):
        spans[r.network].append(_Span(r.issued_at.timestamp(), number, r.kind, *r.packed[:4]))
    kept = {number for network in spans for number in _worth_keeping(spans[network], at, hold_s[network])}
    names = ("key", "payload_digest", "network", "received_at", "kind", "issued_at_s", "retired_at")
    rows = [
        (
            r.key,
            r.payload_digest,
            r.network,
            at,
            r.kind,
            r.issued_at.timestamp(),
            None if number in kept else at,
            *r.packed,
        )
        for number, r in enumerate(records)
    ]
    insert_many(connection, forecasts, (*names, *Packed._fields), rows)


def needed(connection: Connection, network: str, at: datetime, hold_s: float) -> list[int]:
    """The messages that can bear on a run at `at` or later, in order of arrival."""
    return sorted(_worth_keeping(_unretired(connection, network), at, hold_s))


def retire(connection: Connection, network: str, at: datetime, hold_s: float) -> int:
    """Mark the others, so that no run has to look through them again. Returns how many stay."""
    spans = _unretired(connection, network)
    kept = _worth_keeping(spans, at, hold_s)
    if spent := [span.serial for span in spans if span.serial not in kept]:
        connection.execute(
            update(forecasts).where(among(connection, forecasts.c.serial, spent)).values(retired_at=at)
        )
    return len(kept)


def load(connection: Connection, serials: Sequence[int]) -> list[Issue]:
    if not serials:
        return []
    query = select(*forecasts.c[Issue._fields]).where(among(connection, forecasts.c.serial, serials))
    return [Issue(*row) for row in connection.execute(query.order_by(forecasts.c.serial))]


def _unretired(connection: Connection, network: str) -> list[_Span]:
    return [_Span(*row) for row in connection.execute(_UNRETIRED, {"network": network}).all()]


def _worth_keeping(spans: Sequence[_Span], at: datetime, hold_s: float) -> set[int]:
    now_s = at.timestamp()
    by_series = defaultdict(list)
    for span in sorted(spans, reverse=True):
        by_series[span.kind, span.series].append(span)
    kept = set()
    last_words = defaultdict(list)
    for (kind, _), issues in by_series.items():
        gapless: list[_Span] = []
        ended = []
        for issue in issues:
            if issue.last_time_s + hold_s <= now_s:
                ended.append(issue)
            elif not _is_replaced(issue, gapless, now_s):
                kept.add(issue.serial)
                if issue.gap_s is not None and issue.gap_s <= hold_s:
                    gapless.append(issue)
        if ended and not any(issue.first_time_s <= now_s for issue in gapless):
            last_words[kind].append(max(ended, key=attrgetter("last_time_s")))
    for kind, ended in last_words.items():
        end_s = min(now_s, max(s.last_time_s for s in spans if s.kind == kind and s.first_time_s <= now_s))
        kept.update(issue.serial for issue in ended if issue.last_time_s >= end_s - _STAND_IN_S)
    return kept


def _is_replaced(older: _Span, gapless: list[_Span], now_s: float) -> bool:
    """Whether a newer message without gaps spans all that is left of this one."""
    for newer in gapless[:_NEWER_ISSUES_COMPARED]:
        if newer.issued_at_s == older.issued_at_s:
            # Parts of one issue add to each other, unless one repeats the other's times.
            if newer[-3:] == older[-3:]:
                return True
        elif newer.first_time_s <= max(now_s, older.first_time_s) and newer.last_time_s >= older.last_time_s:
            return True
    return False


def _times(seconds: Sequence[float]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(
        np.round(np.array(seconds) * 1e6).astype("int64").view("datetime64[us]"), tz="UTC"
    )
