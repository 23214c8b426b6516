"""The two ends of a run: reading what it is to know, and storing what it advises."""

import uuid
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import Connection, insert

from tieline.messages import topics
from tieline.messages.recommendation import Recommendation, Trigger
from tieline.planning.inputs.settings import Settings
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


class Result(NamedTuple):
    begun: Begun
    advice: Recommendation
    saving_kw: float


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
    moves = switches.moves_since(
        connection, network, positions, at - timedelta(minutes=settings.cold_minutes)
    )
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
        moves=moves,
        cleared_at=outages.last_cleared_at(connection, network) if moves else None,
    )
    return Begun(job, forecasts.load(connection, serials), row.revision, progress)


def finish(connection: Connection, results: Sequence[Result]) -> list[Finished]:
    """Store each advice and put it in the outbox, unless it has been overtaken."""
    finished = [_answer(connection, result) for result in results]
    rows, letters = [], []
    for ((job, *_), advice, _), (overtaken, *_) in zip(results, finished, strict=True):
        if overtaken:
            continue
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
        letters.append(outbox.Draft(topics.recommendation(job.network_id), document, job.time, retain=True))
    if rows:
        connection.execute(insert(runs), rows)
        outbox.add(connection, letters)
    return finished


def _answer(connection: Connection, result: Result) -> Finished:
    """Make it the network's standing advice, if nothing has changed since the run began."""
    (job, _, revision, progress), advice, saving_kw = result
    saved_kwh = progress.count_saving(advice, saving_kw)
    new_operations = progress.advise(advice)
    answered = {
        "revision": revision + 1,
        "advised_revision": revision + 1,
        "wanted": None,
        "progress": progress.model_dump(mode="json"),
    }
    network = {"network": job.network_id}
    if connection.execute(networks.UPDATE_UNLESS_REVISED, answered | network | {"seen": revision}).rowcount:
        return Finished(None, new_operations, saved_kwh)
    row = connection.execute(networks.READ, network).one()
    return Finished("by a run" if row.revision == row.advised_revision else "by a change")
