"""Reports that were stored but will not do what their sender meant, as when clocks disagree."""

from collections.abc import Container, Iterator, Sequence

from sqlalchemy import Connection, Select, select

from tieline.store import outages, switches, tags, trips
from tieline.store.database import among, said_before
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
        (
            r.network,
            r.place,
            r.element or " ".join(sorted(each.id for each in r.tripped)),
            r.cause or "fault",
        ): r
        for r in stored
        if isinstance(r, OutageRecord)
    }
    positions = {(r.network, r.switch.id): r for r in stored if isinstance(r, SwitchRecord)}
    tagged = {(r.network, r.switch.id, r.reason): r for r in stored if isinstance(r, TagRecord)}
    remarks = dict(_overruled_faults(connection, {place: r for place, r in faults.items() if r.active}))
    for fault in faults.values():
        if fault.place == "trip":
            remarks.update(_on_trip(connection, fault, positions))
        elif not fault.active:
            remarks.update(_on_clearing(connection, fault))
        elif fault.cause == "work":
            remarks.update(_on_more_work(connection, fault))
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


def _overruled_faults(
    connection: Connection, reported: dict[tuple[str, str, str, str], OutageRecord]
) -> _Remarks:
    if not reported:
        return
    columns = outage_table.c
    theirs = among(connection, columns.network, sorted({network for network, *_ in reported}))
    cleared = select(*columns["network", "place", "element", "cause", "time"]).where(theirs, ~columns.active)
    for network, place, element, cause, time in connection.execute(cleared.where(columns.place != "trip")):
        if record := reported.get((network, place, element, cause)):
            yield record.key, f"it raises no fault: a newer report has cleared that place, dated {time}"


def _on_clearing(connection: Connection, report: OutageRecord) -> _Remarks:
    """Name the active outages that a `cleared` report may have been meant for and has not cleared."""
    faults, standing = outages.active(connection, report.network), []
    causes = [fault.cause for fault in faults if getattr(fault, report.place) == report.element]
    if causes and (report.cause or "fault") not in causes:
        yield report.key, f"{report.element} is still out, until a 'cleared' with the cause {causes[0]!r}"
    elif causes:
        standing = [f"{report.place} {report.element}"]
    elif connection.scalar(_reports_like(report).filter_by(active=True).limit(1)) is None:
        standing = [f"branch {fault.branch}" if fault.branch else f"bus {fault.bus}" for fault in faults]
        standing += [f"the trip of {switch}" for switch in trips.suspects(connection, report.network)]
    if standing:
        named = ", ".join(standing[:_MAX_NAMED])
        yield report.key, f"it clears no fault, by its place and time; still active: {named}"


def _on_more_work(connection: Connection, report: OutageRecord) -> _Remarks:
    if said_before(connection, _reports_like(report).filter_by(cause="work"), report.time, report.key):
        yield (
            report.key,
            "work is active there already, and one 'cleared' ends both; give each crew its own tags",
        )


def _reports_like(report: OutageRecord) -> Select[tuple[bool]]:
    """Whether each report of its place was an active one."""
    place = {"network": report.network, "place": report.place, "element": report.element}
    return select(outage_reports.c.active).filter_by(**place)


def _on_trip(
    connection: Connection, report: OutageRecord, in_its_batch: Container[tuple[str, str]]
) -> _Remarks:
    network, names = report.network, [switch.id for switch in report.tripped]
    if report.active:
        if all(trips.is_released(connection, network, name, report.time) for name in names):
            yield report.key, "it raises no fault: a report that is no older has released those switches"
        for name, newest in switches.standing(connection, network, names).items():
            if newest.state == "closed" and (network, name) not in in_its_batch:
                yield (
                    report.key,
                    f"{name} counts as closed again, by a newer report dated {newest.reported_at}",
                )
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
    elif report.placed and not report.reason and tags.was_standing(connection, report):
        yield (
            report.key,
            "a tag with no reason stands there already, and one removal lifts both; give a reason",
        )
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
