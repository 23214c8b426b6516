"""Measurements: the last few of each branch, and the last before each trip or fault."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from operator import itemgetter

from sqlalchemy import Connection

from tieline.planning.inputs.snapshot import Measurement
from tieline.store import series
from tieline.store.records import Reading
from tieline.store.series import Sample

# Enough to see that a value is frozen.
_LATEST = 5
# A trip can be reported after five more polls, so the last reading of each of these minutes is kept too.
_MINUTES_KEPT = 5
# A gateway may send active and reactive power in messages of their own.
_ONE_POLL_S = 1.0


def add(
    connection: Connection,
    network: str,
    readings: Sequence[Reading],
    at: datetime,
    hazards: Iterable[datetime],
) -> None:
    """`hazards` are the times of the trips and outages that stand."""
    if not readings:
        return
    heard = defaultdict(list)
    for branch, time, *values in readings:
        heard[branch].append((time.timestamp(), *values))
    marks_s = [time.timestamp() for time in hazards]
    marks_s += [60 * (at.timestamp() // 60 - back) for back in range(_MINUTES_KEPT)]
    known = series.load(connection, network, "measurement", list(heard))
    changed = {}
    for branch, samples in heard.items():
        old = known.get(branch, [])
        if (new := _needed(_joined([*old, *samples]), marks_s)) != old:
            changed[branch] = new
    series.save(connection, network, "measurement", changed)


def latest(connection: Connection, network: str, events: Iterable[datetime]) -> tuple[Measurement, ...]:
    marks_s = [time.timestamp() for time in events]
    return tuple(
        Measurement(branch, datetime.fromtimestamp(time_s, UTC), *values)
        for branch, samples in series.load(connection, network, "measurement").items()
        for time_s, *values in _needed(samples, marks_s)
        if _is_whole((time_s, *values))
    )


def _joined(samples: list[Sample]) -> list[Sample]:
    """In order of time. A repeat replaces its original, and the quantities of one poll become one sample."""
    joined: list[Sample] = []
    for time_s, *values in sorted(samples, key=itemgetter(0)):
        if joined and time_s - joined[-1][0] < _ONE_POLL_S:
            pairs = list(zip(joined[-1][1:], values, strict=True))
            if time_s == joined[-1][0] or all(None in pair for pair in pairs):
                joined[-1] = (time_s, *(old if new is None else new for old, new in pairs))
                continue
        joined.append((time_s, *values))
    # Reactive power alone is no measurement. The last may yet be joined by its active power.
    return [sample for sample in joined[:-1] if _is_whole(sample)] + joined[-1:]


def _is_whole(sample: Sample) -> bool:
    _, p_kw, _, current_a = sample
    return p_kw is not None or current_a is not None


def _needed(samples: list[Sample], marks_s: list[float]) -> list[Sample]:
    """The latest, the last before each mark, and the one since which the value has stood still."""
    before = {bisect_left(samples, (mark_s,)) - 1 for mark_s in marks_s}
    before.add(max((k for k in range(1, len(samples)) if samples[k][1:] != samples[k - 1][1:]), default=0))
    return [sample for k, sample in enumerate(samples) if k >= len(samples) - _LATEST or k in before]
