"""The two ends of a run: reading what it is to know, and storing what it advises."""

import uuid
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import Connection, insert

from tieline.messages import topics
from tieline.messages.recommendation import Recommendation, Trigger
from tieline.planning.settings import Settings
from tieline.store import forecasts, networks, outages, outbox, switches
from tieline.store.job import Job
from tieline.store.packing import pack
from tieline.store.progress import Progress
from tieline.store.tables import runs


class Begun(NamedTuple):
    job: Job
    issues: list[forecasts.Issue]
    revision: int
    progress: Progress
    """As of that revision."""


class Finished(NamedTuple):
    overtaken: Literal["by a change", "by a run"] | None = None
    """If so, nothing was stored. A run that overtakes another has seen every change so far."""
    new_operations: int = 0
    """Those that the advice before it had not asked for."""
    saved_kwh: float = 0.0


def begin(
    connection: Connection, network: str, trigger: Trigger, settings: Settings, at: datetime, until: datetime
) -> Begun | None:
    """Returns None if an outage called for the run, and another run has answered it since."""
    # The revision is read first, so that any change during the other reads counts as overtaking the run.
    row = connection.execute(networks.READ, {"network": network}).one()
    if trigger == "outage" and row.wanted is None:
        return None
    serials = forecasts.needed(connection, network, at, 3600 * settings.forecast_hold_hours)
    positions = switches.positions(connection, network)
    progress = Progress.stored(row.progress)
    job = Job(
        run_id=uuid.uuid4().hex[:16],
        network_id=network,
        trigger="outage" if row.wanted == "outage" else trigger,
        time=at,
        valid_for=until - at,
        settings=settings,
        model_digest=row.model_digest,
        forecast_serials=serials,
        switches=positions,
        faults=outages.active(connection, network),
        operations_last_day=switches.operations_since(connection, network, at - timedelta(days=1))
        if positions
        else 0,
        baseline=progress.baseline,
    )
    return Begun(job, forecasts.load(connection, serials), row.revision, progress)


def finish(connection: Connection, begun: Begun, advice: Recommendation, saving_kw: float) -> Finished:
    """Store the advice and put it in the outbox, unless it has been overtaken."""
    job, _, revision, progress = begun
    saved_kwh = progress.count_saving(advice, saving_kw)
    new_operations = progress.advise(advice)
    answered = {
        "revision": revision + 1,
        "advised_revision": revision + 1,
        "wanted": None,
        "progress": progress.model_dump(mode="json"),
    }
    network = {"network": job.network_id}
    if not connection.execute(
        networks.UPDATE_UNLESS_REVISED, answered | network | {"seen": revision}
    ).rowcount:
        row = connection.execute(networks.READ, network).one()
        return Finished("by a run" if row.revision == row.advised_revision else "by a change")
    document = advice.model_dump_json().encode()
    run = {
        "id": job.run_id,
        "network": job.network_id,
        "created_at": job.time,
        "status": advice.status,
        "model_digest": job.model_digest,
        "snapshot": pack(job.model_dump_json().encode()),
        "recommendation": pack(document),
    }
    connection.execute(insert(runs), run)
    outbox.add(connection, topics.recommendation(job.network_id), document, job.time, retain=True)
    return Finished(None, new_operations, saved_kwh)
