"""Reports that were stored but will not do what their sender meant, as when clocks disagree."""

from collections.abc import Iterator, Sequence

from sqlalchemy import Connection, select

from tieline.store import outages, switches
from tieline.store.database import among
from tieline.store.records import OutageRecord, Received, SwitchRecord
from tieline.store.tables import outage_reports
from tieline.store.tables import outages as outage_table

_FAULTS_NAMED = 5


def remarks_on(connection: Connection, stored: Sequence[Received]) -> dict[str, str]:
    """By the key of a record that has just been stored, what its sender should know."""
    # A report that a later one of its batch follows up has had its say.
    faults = {(r.network, r.place, r.element): r for r in stored if isinstance(r, OutageRecord)}
    positions = {(r.network, r.switch): r for r in stored if isinstance(r, SwitchRecord)}
    remarks = dict(_overruled_faults(connection, {place: r for place, r in faults.items() if r.active}))
    for fault in faults.values():
        if not fault.active and (standing := _left_standing(connection, fault)):
            named = ", ".join(standing[:_FAULTS_NAMED])
            remarks[fault.key] = f"it clears no fault, by its place and time; still active: {named}"
    for report in positions.values():
        if (
            report.locked
            and not (newest := switches.positions(connection, report.network)[report.switch]).locked
        ):
            remarks[report.key] = f"it sets no lock: a newer report has none, dated {newest.reported_at}"
    return remarks


def _overruled_faults(
    connection: Connection, reported: dict[tuple[str, ...], OutageRecord]
) -> Iterator[tuple[str, str]]:
    if not reported:
        return
    columns = outage_table.c
    theirs = among(connection, columns.network, sorted({network for network, _, _ in reported}))
    cleared = select(*columns["network", "place", "element", "time"]).where(theirs, ~columns.active)
    for *place, time in connection.execute(cleared):
        if record := reported.get(tuple(place)):
            yield record.key, f"it raises no fault: a newer report has cleared that place, dated {time}"


def _left_standing(connection: Connection, cleared: OutageRecord) -> list[str]:
    """The active faults that a `cleared` report may have been meant for and has not cleared."""
    faults = outages.active(connection, cleared.network)
    if any(getattr(fault, cleared.place) == cleared.element for fault in faults):
        return [f"{cleared.place} {cleared.element}"]
    place = {"network": cleared.network, "place": cleared.place, "element": cleared.element, "active": True}
    if faults and connection.scalar(select(outage_reports.c.key).filter_by(**place).limit(1)) is None:
        return [f"branch {fault.branch}" if fault.branch else f"bus {fault.bus}" for fault in faults]
    return []
