"""Which reports raise a notice, and which lift one."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta

from tieline.store.notices import Key, StandingNotice, key_of_loss
from tieline.store.records import OutageRecord, Received, RefusedReport, SwitchRecord, TagRecord, Telemetry
from tieline.store.switches import SwitchUpdate

_WHAT = {
    "outage": "An outage report",
    "switch": "A switch report",
    "tag": "A tag report",
    "points": "A gateway's report of switches",
}
_MAX_REASON_LENGTH = 300


def is_live(report: Received) -> bool:
    """Whether it shows that SCADA is there now."""
    return not (isinstance(report, Telemetry) and report.retained)


def refusals_of(dropped: Iterable[Received], reason: str) -> Iterator[RefusedReport]:
    for record in dropped:
        match record:
            case OutageRecord():
                kind, element = "outage", record.element
            case SwitchRecord():
                kind, element = "switch", record.switch.id
            case TagRecord():
                kind, element = "tag", record.switch.id
            case _:
                continue
        yield RefusedReport(record.network, kind, element, reason, record.received_at)


def raised_by(
    refused: Sequence[RefusedReport],
    reports: Sequence[Received],
    updates: Sequence[SwitchUpdate],
    lifetime: timedelta,
) -> Iterator[StandingNotice]:
    for network, kind, element, reason, at in refused:
        text = f"{_WHAT[kind]} was refused at {at:%H:%M} UTC: {reason[:_MAX_REASON_LENGTH].rstrip('.')}"
        text += "" if text.endswith("?") else "."
        yield StandingNotice(network, "report_rejected", f"{kind}/{element}", text, at, at + lifetime)
    for report in lapsed_locks(reports, updates):
        switch, at = report.switch.id, report.received_at
        text = (
            f"The lock on {switch} was lifted at {at:%H:%M} UTC by a report that left it out. "
            "If a crew is at work there, place a tag."
        )
        yield StandingNotice(report.network, "lock_lifted", switch, text, at, at + lifetime)


def lapsed_locks(reports: Sequence[Received], updates: Sequence[SwitchUpdate]) -> list[SwitchRecord]:
    """For each switch that has lost its lock to a report without the field, its last report."""
    lapsed = {(each.network, each.switch.id) for each in updates if each.lock_lapsed}
    last = {(r.network, r.switch.id): r for r in reports if isinstance(r, SwitchRecord)}
    return [report for switch, report in last.items() if switch in lapsed]


def lifted_by(reports: Sequence[Received], updates: Sequence[SwitchUpdate]) -> Iterator[tuple[Key, datetime]]:
    news = {(each.network, each.switch.id) for each in updates if each.is_change or each.is_first}
    for report in reports:
        network, at = report.network, report.received_at
        for subject in _made_good(report, news):
            yield (network, "report_rejected", subject), at
        match report:
            case TagRecord(placed=True) | SwitchRecord(lock_omitted=False):
                yield (network, "lock_lifted", report.switch.id), at
        is_poll = isinstance(report, Telemetry) and report.positions and is_live(report)
        if is_poll or isinstance(report, SwitchRecord | OutageRecord):
            yield key_of_loss(network, "gap"), at
        if is_live(report):
            yield key_of_loss(network, "silence"), at


def _made_good(report: Received, news: set[tuple[str, str]]) -> list[str]:
    """The refusals that it answers: those of its own element, and those whose element is not known."""
    match report:
        case OutageRecord():
            return [f"outage/{name}" for name in ("", report.element, *(each.id for each in report.tripped))]
        case TagRecord():
            return ["tag/", f"tag/{report.switch.id}"]
        case SwitchRecord(switch=switch):
            # A routine poll of some other switch corrects nothing.
            return [f"switch/{switch.id}", *(["switch/"] if (report.network, switch.id) in news else [])]
        case Telemetry():
            return [f"points/{topic}" for topic in report.point_maps]
    return []
