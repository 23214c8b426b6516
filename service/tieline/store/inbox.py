"""Storing a batch of messages, once each, and noting which runs they call for."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal, TypeVar

from sqlalchemy import Connection, insert, select

from tieline.messages.outbound import Rejection
from tieline.messages.recommendation import Trigger
from tieline.store import (
    forecasts,
    indicators,
    measurements,
    networks,
    notices,
    outages,
    outbox,
    polls,
    switches,
    tables,
    tags,
)
from tieline.store.database import among
from tieline.store.doubts import is_live, lifted_by, raised_by, refusals_of
from tieline.store.news import News
from tieline.store.records import (
    ForecastRecord,
    OutageRecord,
    Received,
    RefusedReport,
    SwitchRecord,
    TagRecord,
    Telemetry,
)
from tieline.store.remarks import remarks_on

Novelty = Literal["new", "resent", "reused id"]
REUSED_ID = "an earlier message had this id and other content, and the earlier one stands"

_Record = TypeVar("_Record", bound=Received)
_TABLES = {
    ForecastRecord: tables.forecasts,
    SwitchRecord: tables.switch_reports,
    OutageRecord: tables.outage_reports,
    TagRecord: tables.tag_reports,
}
_KEPT_PAYLOAD_BYTES = 1000
_REJECTIONS_SEARCHED = 100


@dataclass
class Stored:
    novelty: list[Novelty]
    """For each record, in order. Only the new ones were stored."""
    wanted: dict[str, Trigger] = field(default_factory=dict)
    noticed: set[str] = field(default_factory=set)
    """The networks that have gained or lost a notice."""
    followed: Counter[str] = field(default_factory=Counter)
    """By network, the operations reported that the standing advice had asked for."""
    remarks: dict[str, str] = field(default_factory=dict)
    """By a new record's key, what its sender should know."""


def store(
    connection: Connection,
    records: Sequence[Received],
    at: datetime,
    hold_s: Mapping[str, float],
    refused: Sequence[RefusedReport] = (),
    notice_lifetime: timedelta = timedelta(hours=1),
) -> Stored:
    """`hold_s` is how long a forecast point holds, by network."""
    stored = Stored(_novelty(connection, records))
    new = [record for record, novelty in zip(records, stored.novelty, strict=True) if novelty == "new"]
    forecasts.add(connection, _only(ForecastRecord, new), at, hold_s)
    reports = [record for record in new if not isinstance(record, ForecastRecord)]
    reused = (
        record for record, novelty in zip(records, stored.novelty, strict=True) if novelty == "reused id"
    )
    refused = [*refused, *refusals_of(reused, REUSED_ID)]
    if not reports and not refused:
        return stored

    news = News.none_yet(connection, sorted({report.network for report in reports}))
    updates = _store_reports(connection, reports, news, at)
    if changed := [each for each in news.values() if each]:
        for each in changed:
            each.weigh(connection, at)
        connection.execute(networks.UPDATE, [each.as_update() for each in changed])
        stored.wanted = {each.network: each.wanted for each in changed if each.wanted}
        stored.followed = Counter({each.network: each.followed for each in changed})
    stored.remarks = remarks_on(connection, reports, updates)
    stored.noticed = notices.revise(
        connection, at, raised_by(refused, reports, updates, notice_lifetime), lifted_by(reports, updates)
    )
    networks.note_heard(connection, {report.network for report in reports if is_live(report)}, at)
    return stored


def _store_reports(
    connection: Connection, reports: Sequence[Received], news: Mapping[str, News], at: datetime
) -> list[switches.SwitchUpdate]:
    for network in outages.add(connection, _only(OutageRecord, reports)):
        news[network].of_faults = True
    for tag in tags.add(connection, _only(TagRecord, reports)):
        news[tag.network].of_tags.append(tag)
    polled = _by_network(_only(Telemetry, reports))
    updates = switches.add(connection, _unseen(connection, list(_switch_reports(reports))))
    for network, telemetry in polled.items():
        updates += polls.add(connection, network, [p for each in telemetry for p in each.positions], at)
    for made_known in updates:
        if made_known.is_change:
            news[made_known.network].of_switches.append(made_known)
    for its_news in news.values():
        its_news.note_openings(connection, at)
    # These come last, since what is kept of them depends on the trips.
    for network, telemetry in polled.items():
        measurements.add(connection, network, [r for each in telemetry for r in each.readings], at)
        words = [word for each in telemetry for word in each.indicators]
        news[network].of_faults |= indicators.add(connection, network, words, at)
    return updates


def reject(
    connection: Connection, rejection: Rejection, payload: bytes, reply_topic: str | None, at: datetime
) -> None:
    row = rejection.model_dump() | {"received_at": at, "payload_start": payload[:_KEPT_PAYLOAD_BYTES]}
    connection.execute(insert(tables.rejections), row)
    if reply_topic:
        outbox.add(
            connection, [outbox.Draft(reply_topic, rejection.model_dump_json().encode(), at, retain=False)]
        )


def answer_to(connection: Connection, record: Received, payload: bytes) -> str | None:
    """What a sender was told of its message: "" for nothing, or None if it has not been taken in yet."""
    # Read first, since a message and its rejection are stored together.
    is_stored = _novelty(connection, [record]) == ["resent"]
    columns = tables.rejections.c["payload_start", "reason"]
    newest = select(*columns).order_by(tables.rejections.c.serial.desc()).limit(_REJECTIONS_SEARCHED)
    reasons = (
        reason for start, reason in connection.execute(newest).all() if start == payload[:_KEPT_PAYLOAD_BYTES]
    )
    return next(reasons, "" if is_stored else None)


def _only(kind: type[_Record], records: Sequence[Received]) -> list[_Record]:
    return [record for record in records if isinstance(record, kind)]


def _by_network(records: Sequence[_Record]) -> dict[str, list[_Record]]:
    grouped = defaultdict(list)
    for record in records:
        grouped[record.network].append(record)
    return grouped


def _novelty(connection: Connection, records: Sequence[Received]) -> list[Novelty]:
    seen: dict[str, str] = {}
    for kind, table in _TABLES.items():
        if keys := [record.key for record in records if type(record) is kind]:
            found = connection.execute(
                select(*table.c["key", "payload_digest"]).where(among(connection, table.c.key, keys))
            )
            seen.update((key, digest) for key, digest in found)
    novelty: list[Novelty] = []
    for record in records:
        if record.key in seen and type(record) in _TABLES:
            novelty.append("resent" if seen[record.key] == record.payload_digest else "reused id")
        else:
            novelty.append("new")
            seen[record.key] = record.payload_digest
    return novelty


def _switch_reports(records: Sequence[Received]) -> Iterator[SwitchRecord]:
    for record in records:
        if isinstance(record, SwitchRecord):
            yield record
        elif isinstance(record, OutageRecord):
            yield from record.openings()


def _unseen(connection: Connection, reports: list[SwitchRecord]) -> list[SwitchRecord]:
    """A trip can outlive its outage report in the database, and that report can be sent again."""
    if not any(report.tripped for report in reports):
        return reports
    return [r for r, novelty in zip(reports, _novelty(connection, reports), strict=True) if novelty == "new"]
