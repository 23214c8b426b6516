"""Reports that were stored but will not do what their sender meant, as when clocks disagree."""

from collections.abc import Iterator, Sequence

from sqlalchemy import Connection, select

from tieline.store import outages, switches, tags, trips
from tieline.store.database import among
from tieline.store.doubts import lapsed_locks
from tieline.store.records import OutageRecord, Received, SwitchRecord, TagRecord
from tieline.store.tables import outage_reports
from tieline.store.tables import outages as outage_table

_MAX_NAMED = 5

_Remarks = Iterator[tuple[str, str]]


def remarks_on(
    connection: Connection, stored: Sequence[Received], updates: Sequence[switches.SwitchUpdate]
) -> dict[str, str]:
    """By the key of a record that has just been stored, what its sender should know."""
    # A report that a later one of its batch follows up has had its say.
    faults = {
        (r.network, r.place, r.element or " ".join(sorted(each.id for each in r.tripped))): r
        for r in stored
        if isinstance(r, OutageRecord)
    }
    positions = {(r.network, r.switch.id): r for r in stored if isinstance(r, SwitchRecord)}
    tagged = {(r.network, r.switch.id, r.reason): r for r in stored if isinstance(r, TagRecord)}
    remarks = dict(_overruled_faults(connection, {place: r for place, r in faults.items() if r.active}))
    for fault in faults.values():
        remarks.update((_on_trip if fault.place == "trip" else _on_clearing)(connection, fault))
    for tag in tagged.values():
        remarks.update(_on_tag(connection, tag))
    for report in lapsed_locks(stored, updates):
        remarks[report.key] = (
            f"the lock on {report.switch.id} is lifted, since its newest report has no 'locked'; "
            "only a tag outlasts such a report"
        )
    for report in positions.values():
        remarks.update(_on_lock(connection, report))
    return remarks


def _overruled_faults(connection: Connection, reported: dict[tuple[str, str, str], OutageRecord]) -> _Remarks:
    if not reported:
        return
    columns = outage_table.c
    theirs = among(connection, columns.network, sorted({network for network, _, _ in reported}))
    cleared = select(*columns["network", "place", "element", "time"]).where(theirs, ~columns.active)
    for network, place, element, time in connection.execute(cleared.where(columns.place != "trip")):
        if record := reported.get((network, place, element)):
            yield record.key, f"it raises no fault: a newer report has cleared that place, dated {time}"


def _on_clearing(connection: Connection, report: OutageRecord) -> _Remarks:
    """Name the active faults that a `cleared` report may have been meant for and has not cleared."""
    if report.active:
        return
    faults, standing = outages.active(connection, report.network), []
    place = {"network": report.network, "place": report.place, "element": report.element, "active": True}
    if any(getattr(fault, report.place) == report.element for fault in faults):
        standing = [f"{report.place} {report.element}"]
    elif connection.scalar(select(outage_reports.c.key).filter_by(**place).limit(1)) is None:
        standing = [f"branch {fault.branch}" if fault.branch else f"bus {fault.bus}" for fault in faults]
        standing += [f"the trip of {switch}" for switch in trips.suspects(connection, report.network)]
    if standing:
        named = ", ".join(standing[:_MAX_NAMED])
        yield report.key, f"it clears no fault, by its place and time; still active: {named}"


def _on_trip(connection: Connection, report: OutageRecord) -> _Remarks:
    network, names = report.network, [switch.id for switch in report.tripped]
    if report.active:
        if all(trips.is_released(connection, network, name, report.time) for name in names):
            yield report.key, "it raises no fault: a report that is no older has released those switches"
        return
    suspects = trips.suspects(connection, network)
    if later := [name for name in names if name in suspects]:
        yield report.key, f"it does not release a later trip; still suspect: {', '.join(later[:_MAX_NAMED])}"
    elif suspects and not any(trips.has_any(connection, network, name) for name in names):
        yield report.key, f"it releases no trip; still suspect: {', '.join(suspects[:_MAX_NAMED])}"


def _on_tag(connection: Connection, report: TagRecord) -> _Remarks:
    placed = tags.placed(connection, report.network)
    reasons = [tag.reason for tag in placed if tag.switch == report.switch.id]
    if report.placed and report.reason not in reasons:
        yield report.key, "it places no tag: a newer report has removed that one"
    elif not report.placed and report.reason in reasons:
        yield report.key, "it removes no tag: a newer report has placed that one"
    elif not report.placed and reasons and not tags.was_placed(connection, report):
        named = ", ".join(map(repr, reasons[:_MAX_NAMED]))
        yield report.key, f"it removes no tag, since none has that reason; still placed: {named}"


def _on_lock(connection: Connection, report: SwitchRecord) -> _Remarks:
    if report.locked:
        (newest,) = switches.standing(connection, report.network, [report.switch.id]).values()
        if not newest.locked:
            yield report.key, f"it sets no lock: a newer report has none, dated {newest.reported_at}"
