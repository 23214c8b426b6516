"""The two ends of a run: reading what it is to know, and storing what it advises."""

import uuid
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Label, Row, Table, exists, insert

from tieline.messages.recommendation import Recommendation, Trigger
from tieline.messages.topics import Topics
from tieline.planning.inputs.settings import Settings
from tieline.store import (
    forecasts,
    indicators,
    measurements,
    networks,
    notices,
    outages,
    outbox,
    switches,
    tables,
    tags,
    trips,
)
from tieline.store.issues import Issue
from tieline.store.job import Job
from tieline.store.packing import pack
from tieline.store.progress import Progress

# A measurement is read in the switch state of its time, and is of no use when it is older than this.
_MEASUREMENT_AGE = timedelta(hours=1)


def _has(table: Table, *conditions: ColumnElement[bool]) -> Label[bool]:
    return exists().where(table.c.network == tables.networks.c.id, *conditions).label(f"has_{table.name}")


# Most networks have nothing in most tables, and each query that is spared is a round trip.
_OUTLINE = networks.READ.add_columns(
    _has(tables.forecasts, tables.forecasts.c.retired_at.is_(None)),
    _has(tables.trips, trips.STANDS),
    *map(_has, (tables.notices, tables.switches, tables.tags, tables.series)),
)


class Begun(NamedTuple):
    job: Job
    issues: list[Issue]
    revision: int
    progress: Progress
    """As of that revision."""
    trips: list[trips.TripRow]
    notice_expires_at: datetime | None
    """When the first of its notices does."""
    is_owed: bool
    """Whether a report has called for a run that no stored one has answered."""


class Result(NamedTuple):
    begun: Begun
    advice: Recommendation
    saving_kw: float
    unmatched: Collection[str] = ()
    """The suspect switches that the model lacks, so that the run could not judge them."""

    @property
    def suspects(self) -> set[str]:
        if self.advice.status == "failed":
            return set(self.begun.job.suspects)
        return {*self.advice.inputs.unlocated_trips, *self.unmatched}

    @property
    def indicators_due_at(self) -> datetime | None:
        """When the indicators of a trip will have had their time to report, if that is still to come."""
        job, suspects = self.begun.job, self.suspects
        wait = timedelta(seconds=job.settings.indicator_wait_s)
        ends = (row.time + wait for row in self.begun.trips if row.switch in suspects)
        return min((end for end in ends if end > job.time), default=None)


class Finished(NamedTuple):
    overtaken: Literal["by a change", "by a run"] | None = None
    """If so, nothing was stored. A run that overtakes another has seen every change so far."""
    new_operations: int = 0
    """Those that the advice before it had not asked for."""
    saved_kwh: float = 0.0
    saved_customer_minutes: float = 0.0


def begin(
    connection: Connection, network: str, trigger: Trigger, settings: Settings, at: datetime, until: datetime
) -> Begun:
    # The revision is read first, so that any change during the other reads counts as overtaking the run.
    row = connection.execute(_OUTLINE, {"network": network}).one()
    hold_s, progress = 3600 * settings.forecast_hold_hours, Progress.stored(row.progress)
    serials = forecasts.needed(connection, network, at, hold_s) if row.has_forecasts else []
    doubts = notices.standing(connection, network, at) if row.has_notices else []
    standing = trips.standing(connection, network) if row.has_trips else []
    reports = _reports(connection, row, standing, at, timedelta(minutes=settings.cold_minutes))
    has_outage = reports["suspects"] or any(fault.is_located for fault in reports["faults"])
    saved_until = at if has_outage else _end_of_outage(connection, network, progress, at)
    job = Job(
        run_id=uuid.uuid4().hex[:16],
        network_id=network,
        trigger="outage" if row.wanted == "outage" else trigger,
        time=at,
        valid_for=until - at,
        settings=settings,
        model_digest=row.model_digest,
        forecast_serials=serials,
        baseline=progress.baseline,
        notices=notices.as_advised(doubts),
        customer_minutes_saved=round(progress.customer_minutes.saved(saved_until), 1) or None,
        **reports,
    )
    expires_at = min((notice.expires_at for notice in doubts if notice.expires_at), default=None)
    issues = forecasts.load(connection, serials)
    return Begun(job, issues, row.revision, progress, standing, expires_at, row.wanted is not None)


def _end_of_outage(connection: Connection, network: str, progress: Progress, at: datetime) -> datetime:
    """When it was cleared, if that was reported. The daemon may have been away since."""
    pickups = progress.customer_minutes.picked_up.values()
    cleared_at = outages.last_cleared_at(connection, network) if pickups else None
    return min(cleared_at, at) if cleared_at and any(cleared_at >= since for _, since in pickups) else at


def _reports(
    connection: Connection, outline: Row[Any], standing: list[trips.TripRow], at: datetime, cold: timedelta
) -> dict[str, Any]:
    """The fields of a job that say what SCADA has reported."""
    network = outline.id
    positions = switches.positions(connection, network) if outline.has_switches else {}
    faults = (*outages.active(connection, network), *trips.as_faults(standing))
    events = [*(fault.time for fault in faults if fault.time), *(row.time for row in standing)]
    readings = measurements.latest(connection, network, events) if outline.has_series else ()
    read_at = [reading.time for reading in readings if reading.time and reading.time > at - _MEASUREMENT_AGE]
    since = min([at - cold, *read_at, *(row.time for row in standing[:1])])
    moves = switches.moves_since(connection, network, since, capped=not standing) if positions else ()
    operations = switches.operations_since(connection, network, at - timedelta(days=1)) if positions else 0
    return {
        "switches": positions,
        "faults": faults,
        "operations_last_day": operations,
        "moves": moves,
        "cleared_at": outages.last_cleared_at(connection, network) if moves else None,
        "openings": tuple((row.time, row.switch) for row in standing if row.report is None),
        "cleared_faults": outages.cleared_since(connection, network, standing[0].time) if standing else (),
        "indicators": indicators.around(connection, network, standing[0].time) if standing else (),
        "tags": tags.placed(connection, network) if outline.has_tags else (),
        "measurements": readings,
        "suspects": sorted({row.switch for row in standing if row.status == "suspect"}),
    }


def finish(connection: Connection, results: Sequence[Result]) -> list[Finished]:
    """Store each advice and put it in the outbox, unless it has been overtaken."""
    finished = [_answer(connection, result) for result in results]
    rows, letters = [], []
    for result, (overtaken, *_) in zip(results, finished, strict=True):
        if overtaken:
            continue
        job, advice = result.begun.job, result.advice
        if advice.status != "failed":
            trips.judge(connection, result.begun.trips, result.suspects, job.time)
        document = advice.model_dump_json().encode()
        rows.append(
            {
                "id": job.run_id,
                "network": job.network_id,
                "created_at": job.time,
                "status": advice.status,
                "model_digest": job.model_digest,
                "snapshot": pack(job.model_dump_json().encode()),
                "recommendation": pack(document),
            }
        )
        letters.append(outbox.Draft(Topics().recommendation(job.network_id), document, job.time, retain=True))
    if rows:
        connection.execute(insert(tables.runs), rows)
        outbox.add(connection, letters)
    return finished


def _answer(connection: Connection, result: Result) -> Finished:
    """Make it the network's standing advice, if nothing has changed since the run began."""
    (job, _, revision, progress, *_), advice, saving_kw, _ = result
    saved_kwh = progress.count_saving(advice, saving_kw)
    saved_customer_minutes = progress.customer_minutes.advise(advice)
    new_operations = progress.advise(advice)
    answered = {
        "revision": revision + 1,
        "advised_revision": revision + 1,
        "wanted": None,
        "progress": progress.model_dump(mode="json"),
    }
    network = {"network": job.network_id}
    if connection.execute(networks.UPDATE_UNLESS_REVISED, answered | network | {"seen": revision}).rowcount:
        return Finished(None, new_operations, saved_kwh, saved_customer_minutes)
    row = connection.execute(networks.READ, network).one()
    return Finished("by a run" if row.revision == row.advised_revision else "by a change")
