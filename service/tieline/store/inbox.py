"""Storing a batch of messages, once each, and noting which runs they call for."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection, Row, insert, select

from tieline.messages.notices import Rejection
from tieline.messages.recommendation import Trigger
from tieline.store import forecasts, networks, outages, outbox, switches, tables
from tieline.store.database import among
from tieline.store.progress import Progress
from tieline.store.records import ForecastRecord, OutageRecord, Received, SwitchRecord
from tieline.store.remarks import remarks_on

Novelty = Literal["new", "resent", "reused id"]

_TABLES = {
    ForecastRecord: tables.forecasts,
    SwitchRecord: tables.switch_reports,
    OutageRecord: tables.outage_reports,
}
_KEPT_PAYLOAD_BYTES = 1000


@dataclass
class Stored:
    novelty: list[Novelty]
    """For each record, in order. Only the new ones were stored."""
    wanted: dict[str, Trigger] = field(default_factory=dict)
    followed: Counter[str] = field(default_factory=Counter)
    """By network, the operations reported that the standing advice had asked for."""
    remarks: dict[str, str] = field(default_factory=dict)
    """By a new record's key, what its sender should know."""


def store(
    connection: Connection, records: Sequence[Received], at: datetime, hold_s: Mapping[str, float]
) -> Stored:
    """`hold_s` is how long a forecast point holds, by network."""
    stored = Stored(_novelty(connection, records))
    new = [record for record, novelty in zip(records, stored.novelty, strict=True) if novelty == "new"]
    forecasts.add(connection, [record for record in new if isinstance(record, ForecastRecord)], at, hold_s)

    with_outage = outages.add(connection, [record for record in new if isinstance(record, OutageRecord)])
    reports: list[SwitchRecord] = []
    for record in new:
        if isinstance(record, SwitchRecord):
            reports.append(record)
        elif isinstance(record, OutageRecord):
            reports += record.trips
    changes = defaultdict(list)
    for change in switches.add(connection, _unseen(connection, reports)):
        changes[change.network].append(change)
    stored.remarks = remarks_on(connection, new)
    if touched := sorted(with_outage | changes.keys()):
        rows = connection.execute(
            select(tables.networks).where(among(connection, tables.networks.c.id, touched))
        )
        revised = [
            _revise(connection, row, row.id in with_outage, changes[row.id], at, stored) for row in rows.all()
        ]
        connection.execute(networks.UPDATE, revised)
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
        if record.key in seen:
            novelty.append("resent" if seen[record.key] == record.payload_digest else "reused id")
        else:
            novelty.append("new")
            seen[record.key] = record.payload_digest
    return novelty


def _unseen(connection: Connection, reports: list[SwitchRecord]) -> list[SwitchRecord]:
    """A trip can outlive its outage report in the database, and that report can be sent again."""
    if all(report.locked is not None for report in reports):
        return reports
    return [r for r, novelty in zip(reports, _novelty(connection, reports), strict=True) if novelty == "new"]


def _revise(
    connection: Connection,
    row: Row[Any],
    has_outage: bool,
    changes: Sequence[switches.Change],
    at: datetime,
    stored: Stored,
) -> dict[str, Any]:
    """Outdate any run under way, and ask for a new one if the standing advice is done or overtaken."""
    network, progress = row.id, Progress.stored(row.progress)
    steps = list(progress.pending)
    followed = [change for change in changes if progress.notice(change, at)]
    stored.followed[network] += len(followed)
    in_order = progress.pending == steps[len(followed) :]
    unforeseen = not in_order or any(change.lock_changed or change not in followed for change in changes)

    wanted = row.wanted
    if has_outage or (unforeseen and outages.active(connection, network)):
        wanted = "outage"
    elif (unforeseen and (steps or progress.leaves_load_dark)) or (steps and not progress.pending):
        wanted = wanted or "schedule"
    if wanted:
        stored.wanted[network] = wanted
    return {
        "network": network,
        "revision": row.revision + 1,
        "wanted": wanted,
        "progress": progress.model_dump(mode="json"),
    }
