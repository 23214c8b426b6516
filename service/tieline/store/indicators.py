"""What fault indicators have said: each change, and the words on either side of each change and trip."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection

from tieline.planning.inputs.snapshot import IndicatorReport
from tieline.store import series, trips
from tieline.store.series import Sample

# A trip can be reported this long after the indicators that belong to it.
_KEPT_S = 3600
# An indicator is set before the breaker opens, and clocks differ.
_LEAD_S = 60
# Bounds the row of an indicator that chatters.
_MAX_WORDS = 200


def add(connection: Connection, network: str, reports: Sequence[IndicatorReport], at: datetime) -> bool:
    """Returns whether they tell a run something new about a trip that is suspect."""
    if not reports:
        return False
    heard = defaultdict(set)
    for report in reports:
        heard[report.branch].add(((report.time or at).timestamp(), report.state))
    standing = trips.standing(connection, network)
    trips_s = [row.time.timestamp() for row in standing]
    suspect_s = [row.time.timestamp() for row in standing if row.status == "suspect"]
    horizon_s = min([at.timestamp() - _KEPT_S, *trips_s])
    known = series.load(connection, network, "indicator", list(heard))
    changed, is_news = {}, False
    for branch, words in heard.items():
        old = known.get(branch, [])
        new = _bounded(_since(_thinned(sorted(words.union(old)), trips_s), horizon_s))
        if new != old:
            changed[branch] = new
            is_news = is_news or (bool(suspect_s) and not _evidence(new, suspect_s) <= set(old))
    series.save(connection, network, "indicator", changed)
    return is_news


def around(connection: Connection, network: str, oldest_trip: datetime) -> tuple[IndicatorReport, ...]:
    return tuple(
        IndicatorReport(branch, state, datetime.fromtimestamp(time_s, UTC))
        for branch, words in series.load(connection, network, "indicator").items()
        for time_s, state in _since(words, oldest_trip.timestamp())
    )


def _thinned(words: list[Sample], trips_s: list[float]) -> list[Sample]:
    """Without those that say the same as both their neighbours, with no trip between."""
    said = [(state, bisect_right(trips_s, time_s)) for time_s, state in words]
    last = len(words) - 1
    return [
        word for k, word in enumerate(words) if k in (0, last) or not said[k - 1] == said[k] == said[k + 1]
    ]


def _since(words: list[Sample], time_s: float) -> list[Sample]:
    """With the two before that, which say what it showed then, and since when."""
    return words[max(bisect_left(words, (time_s - _LEAD_S,)) - 2, 0) :]


def _bounded(words: list[Sample]) -> list[Sample]:
    if len(words) <= _MAX_WORDS:
        return words
    half = _MAX_WORDS // 2
    return [*words[: half - 1], (words[half - 1][0], "unknown"), *words[-half:]]


def _evidence(words: list[Sample], trips_s: list[float]) -> set[Sample]:
    """The first word of each state, and the first after each trip. Later ones only confirm these."""
    said = [(state, bisect_right(trips_s, time_s)) for time_s, state in words]
    return {word for k, word in enumerate(words) if k == 0 or said[k] != said[k - 1]}
