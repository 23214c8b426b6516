"""Forecasts: one row a message, and the rule for which of them a run still needs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from tieline.store.database import among, insert_many
from tieline.store.issues import Issue
from tieline.store.records import ForecastRecord, Packed
from tieline.store.tables import forecasts

_NEWER_ISSUES_COMPARED = 8
# Forecasts that ran out stand in when nothing newer has come: those that ended this near the last one.
_STAND_IN_S = 86400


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
