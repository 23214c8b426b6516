"""One log of events, and the newest of each point, in place of a pair of tables for each kind of report."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)
POINT = ("network", "kind", "element", "detail")
OLD_TABLES = ("switch_reports", "switches", "outage_reports", "outages", "trips", "tag_reports", "tags")

Row = dict[str, Any]


def upgrade() -> None:
    events, points = _create_tables()
    op.add_column("networks", sa.Column("wanted_since", TIME, nullable=True))
    connection, old = op.get_bind(), sa.MetaData()
    old.reflect(connection, only=(*OLD_TABLES, "series", "networks"))
    networks = old.tables["networks"]
    for network, progress in connection.execute(sa.select(networks.c.id, networks.c.progress)).all():
        rows = {name: _rows_of(old.tables[name], network) for name in (*OLD_TABLES, "series")}
        progress = (progress or {}) | _open_trips(rows["trips"])
        progress["steps"] = progress.get("pending", [])
        log = _as_log(network, rows, progress["steps"])
        for table, new in ((events, log), (points, _newest(log, rows["switches"]))):
            if new:
                connection.execute(table.insert(), new)
        connection.execute(networks.update().where(networks.c.id == network).values(progress=progress))
    op.execute("DELETE FROM series WHERE kind = 'indicator'")
    for name in OLD_TABLES:
        op.drop_table(name)
    if connection.dialect.name == "postgresql":
        # A poll rewrites every row. With room for that in each page, the table needs no vacuum to stay small.
        op.execute("ALTER TABLE points SET (fillfactor = 40)")


def _create_tables() -> tuple[sa.Table, sa.Table]:
    events = op.create_table(
        "events",
        sa.Column("serial", SERIAL, nullable=False),
        sa.Column("key", sa.Text(), nullable=True),
        sa.Column("payload_digest", sa.Text(), nullable=True),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("element", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("by", sa.Text(), nullable=True),
        sa.Column("data", sa.JSON(), nullable=False),
        sa.Column("streak", sa.Integer(), nullable=False),
        sa.Column("is_news", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("serial", name="pk_events"),
        sa.UniqueConstraint("key", name="uq_events_key"),
        sqlite_autoincrement=True,
    )
    news: Row = {"sqlite_where": sa.text("is_news = 1"), "postgresql_where": sa.text("is_news")}
    op.create_index("ix_events_point", "events", [*POINT, "time"])
    op.create_index("ix_events_point_news", "events", [*POINT, "time"], **news)
    op.create_index("ix_events_news", "events", ["network", "time"], **news)
    points = op.create_table(
        "points",
        *(sa.Column(name, sa.Text(), nullable=False) for name in (*POINT, "state")),
        sa.Column("time", TIME, nullable=False),
        sa.Column("heard_at", TIME, nullable=False),
        sa.Column("locked", sa.Boolean(), nullable=False),
        sa.Column("lock_time", TIME, nullable=True),
        sa.PrimaryKeyConstraint(*POINT, name="pk_points"),
    )
    op.create_index("ix_points_network_element", "points", ["network", "element"])
    return events, points


def _rows_of(table: sa.Table, network: str) -> list[Row]:
    """In the order of arrival, with all times in UTC."""

    def in_utc(value: Any) -> Any:
        if not isinstance(value, datetime):
            return value
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)

    query = sa.select(table).where(table.c.network == network).order_by(*table.primary_key)
    return [{name: in_utc(v) for name, v in row.items()} for row in op.get_bind().execute(query).mappings()]


def _as_log(network: str, rows: dict[str, list[Row]], steps: list[list[str]]) -> list[Row]:
    """Where a report has been pruned, the table of what stands supplies its event."""
    log = [*_positions(rows), *_outages(rows), *_tags(rows), *_indicators(rows)]
    if steps:
        log.append(_event("advice", "", "", "advised", {"time": datetime.now(UTC)}, steps=steps))
    log.sort(key=lambda event: event["time"])
    last: dict[tuple[str, ...], str] = {}
    for event in log:
        event["network"] = network
        point = tuple(event[name] for name in POINT)
        is_change = event["kind"] != "switch" or last.get(point) != event["state"]
        event["streak"] = int(is_change)
        event["is_news"] = is_change or event["data"].get("how") in ("tripped", "named")
        last[point] = event["state"]
    return log


def _event(kind: str, element: str, detail: str, state: str, report: Row, **data: Any) -> Row:
    receipt = {"key": report.get("key"), "payload_digest": report.get("payload_digest"), "by": None}
    times = {"time": report["time"], "received_at": report.get("received_at", report["time"])}
    given = {name: value for name, value in data.items() if value}
    return (
        {"kind": kind, "element": element, "detail": detail, "state": state, "data": given} | receipt | times
    )


def _standing(trips: list[Row]) -> list[Row]:
    return [trip for trip in trips if trip["status"] in ("suspect", "explained")]


def _positions(rows: dict[str, list[Row]]) -> Iterator[Row]:
    """An opening that the last release had asked for, or had settled, must not turn into a trip now."""
    unasked = {(trip["switch"], trip["time"]): trip for trip in _standing(rows["trips"])}
    told = {(trip["switch"], trip["time"]) for trip in _standing(rows["trips"]) if trip["report"]}
    unlocated = {
        f"{each['key']}/0": each["key"] for each in rows["outage_reports"] if each["place"] == "trip"
    }
    newest: dict[str, Row] = {}
    reported = set()
    for report in rows["switch_reports"]:
        opening = report["switch"], report["time"]
        how = "named" if report["tripped"] else "by hand" if report["operated"] else None
        if report["state"] == "open" and opening in unasked:
            how = "tripped" if opening in told else how if report["tripped"] else None
            reported.add(opening)
        event = _event(
            "switch", report["switch"], "", report["state"], report, how=how, locked=report["locked"]
        )
        yield event | {"key": unlocated.get(report["key"], report["key"])}
        if report["time"] >= newest.get(report["switch"], report)["time"]:
            newest[report["switch"]] = report
    for opening in unasked.keys() - reported:
        event = _event("switch", opening[0], "", "open", unasked[opening], how=opening in told and "tripped")
        yield event
        if event["time"] >= newest.get(opening[0], event)["time"]:
            newest[opening[0]] = event
    for switch in rows["switches"]:
        if newest.get(switch["switch"], {}).get("state") != switch["state"]:
            yield _event("switch", switch["switch"], "", switch["state"], {"time": switch["reported_at"]})


def _outages(rows: dict[str, list[Row]]) -> Iterator[Row]:
    stored = set()
    for report in (*rows["outage_reports"], *rows["outages"]):
        state = "active" if report["active"] else "cleared"
        if report["place"] != "trip":
            points = [(report["place"], report["element"], report["cause"])]
        else:
            names = [report["element"]] if report["element"] else report["tripped"]
            points = [] if report["active"] else [("release", name, "") for name in names]
        for number, point in enumerate(points):
            if "key" in report or (point, report["time"], state) not in stored:
                stored.add((point, report["time"], state))
                yield _event(*point, state, report) | ({"key": None} if number else {})


def _tags(rows: dict[str, list[Row]]) -> Iterator[Row]:
    stored = set()
    for report in (*rows["tag_reports"], *rows["tags"]):
        word = report["switch"], report["reason"], "placed" if report["placed"] else "removed"
        if "key" in report or (word, report["time"]) not in stored:
            stored.add((word, report["time"]))
            yield _event("tag", *word, report)


def _indicators(rows: dict[str, list[Row]]) -> Iterator[Row]:
    for series in rows["series"]:
        for time_s, state in json.loads(bytes(series["samples"])) if series["kind"] == "indicator" else ():
            yield _event(
                "indicator", series["branch"], "", state, {"time": datetime.fromtimestamp(time_s, UTC)}
            )


def _newest(log: list[Row], switches: list[Row]) -> list[Row]:
    known = {switch["switch"]: switch for switch in switches}
    newest = {tuple(event[name] for name in POINT): event for event in log}
    points = []
    for event in newest.values():
        point = {name: event[name] for name in (*POINT, "state", "time")}
        switch = known.get(event["element"], {}) if event["kind"] == "switch" else {}
        heard_at = max(switch.get("reported_at", event["time"]), event["time"])
        lock = {"locked": bool(switch.get("locked")), "lock_time": switch.get("recorded_at")}
        points.append(point | lock | {"heard_at": heard_at})
    return points


def _open_trips(trips: list[Row]) -> Row:
    """The first run starts just before the oldest trip that still stands."""
    times = sorted(trip["time"] for trip in _standing(trips))
    suspects = {trip["switch"]: trip["time"].isoformat() for trip in trips if trip["status"] == "suspect"}
    since = (times[0] if times else datetime.now(UTC)) - timedelta(seconds=2)
    disturbances = [time.isoformat() for time in times[-20:]]
    return {"checkpoint": {"time": since.isoformat()}, "suspects": suspects, "disturbances": disturbances}
