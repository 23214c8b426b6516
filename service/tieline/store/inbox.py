"""Storing a batch of messages, once each, and noting which runs they call for."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal, TypeVar

from sqlalchemy import Connection, Row, insert, select, update

from tieline.messages.notices import Rejection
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
    trips,
)
from tieline.store.database import among
from tieline.store.doubts import lifted_by, raised_by
from tieline.store.progress import Progress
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

_Record = TypeVar("_Record", bound=Received)
_TABLES = {
    ForecastRecord: tables.forecasts,
    SwitchRecord: tables.switch_reports,
    OutageRecord: tables.outage_reports,
    TagRecord: tables.tag_reports,
}
_KEPT_PAYLOAD_BYTES = 1000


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


@dataclass
class _News:
    """What a batch has changed in one network."""

    of_faults: bool = False
    of_tags: list[TagRecord] = field(default_factory=list)
    of_switches: list[switches.SwitchUpdate] = field(default_factory=list)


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
    if not reports and not refused:
        return stored

    news: dict[str, _News] = defaultdict(_News)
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
    rows = _rows_of(connection, list(news))
    progress = {row.id: _note_openings(connection, row, news[row.id], at) for row in rows}
    # These come after the trips, since what is kept of them depends on those.
    for network, telemetry in polled.items():
        measurements.add(connection, network, [r for each in telemetry for r in each.readings], at)
        if indicators.add(connection, network, [i for each in telemetry for i in each.indicators], at):
            news[network].of_faults = True
    rows += _rows_of(connection, [network for network in news if network not in progress])
    if revised := [
        _revise(
            connection, row, progress.get(row.id) or Progress.stored(row.progress), news[row.id], at, stored
        )
        for row in rows
    ]:
        connection.execute(networks.UPDATE, revised)

    stored.remarks = remarks_on(connection, reports, updates)
    stored.noticed = notices.revise(
        connection, at, raised_by(refused, reports, updates, notice_lifetime), lifted_by(reports, updates)
    )
    if heard := {r.network for r in reports if not (isinstance(r, Telemetry) and r.retained)}:
        theirs = among(connection, tables.networks.c.id, sorted(heard))
        connection.execute(update(tables.networks).where(theirs).values(scada_heard_at=at))
    return stored


def reject(
    connection: Connection, rejection: Rejection, payload: bytes, reply_topic: str | None, at: datetime
) -> None:
    row = rejection.model_dump() | {"received_at": at, "payload_start": payload[:_KEPT_PAYLOAD_BYTES]}
    connection.execute(insert(tables.rejections), row)
    if reply_topic:
        outbox.add(
            connection, [outbox.Draft(reply_topic, rejection.model_dump_json().encode(), at, retain=False)]
        )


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


def _rows_of(connection: Connection, ids: list[str]) -> list[Row[Any]]:
    theirs = select(tables.networks).where(among(connection, tables.networks.c.id, ids))
    return list(connection.execute(theirs)) if ids else []


def _note_openings(connection: Connection, row: Row[Any], news: _News, at: datetime) -> Progress:
    progress = Progress.stored(row.progress)
    for change in news.of_switches:
        trips.withdraw_openings(connection, row.id, change.switch.id, change.non_moves)
    for switch, time in progress.unasked_openings(news.of_switches):
        news.of_faults |= trips.add(connection, row.id, switch, time, None, at)
    return progress


def _revise(
    connection: Connection, row: Row[Any], progress: Progress, news: _News, at: datetime, stored: Stored
) -> dict[str, Any]:
    """Outdate any run under way, and ask for a new one if the standing advice is done or overtaken."""
    network, steps = row.id, list(progress.pending)
    followed = sum(progress.take_in(change, at) for change in news.of_switches)
    stored.followed[network] += followed
    of_locks = news.of_tags or any(change.lock_changed for change in news.of_switches)
    unforeseen = of_locks or followed < len(news.of_switches) or progress.pending != steps[followed:]
    # The last tag may come off long after the fault was cleared, and the way back is due then.
    ends_work = progress.leaves_dark_blocks and any(not tag.placed for tag in news.of_tags)

    wanted = row.wanted
    if news.of_faults or ends_work or (unforeseen and _has_fault(connection, network)):
        wanted = "outage"
    elif (
        of_locks or (unforeseen and (steps or progress.leaves_load_dark)) or (steps and not progress.pending)
    ):
        wanted = wanted or "schedule"
    if wanted:
        stored.wanted[network] = wanted
    return {
        "network": network,
        "revision": row.revision + 1,
        "wanted": wanted,
        "progress": progress.model_dump(mode="json"),
    }


def _has_fault(connection: Connection, network: str) -> bool:
    return bool(outages.active(connection, network)) or any(
        row.status == "suspect" for row in trips.standing(connection, network)
    )
