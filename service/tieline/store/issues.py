"""The points of one forecast message: packed for the database, and unpacked for a run."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from operator import sub
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic_core import from_json, to_json

from tieline.messages.inbound import Point
from tieline.messages.points import COLUMNS, QUANTILES
from tieline.store.packing import pack, unpack
from tieline.store.records import Packed

if TYPE_CHECKING:
    import pandas as pd

PointRow = tuple[float, str, str, str, float, float | None, float | None, float | None]
"""Unix time, bus, phase, element, p_kw, q_kvar, p10_kw and p90_kw. The first release stored no quantiles."""


class Issue(NamedTuple):
    """One stored message, as a run receives it."""

    kind: str
    issued_at_s: float
    points: bytes


def point_rows(points: Iterable[Point]) -> list[PointRow]:
    return [
        (
            p.time.timestamp(),
            p.bus or "",
            p.phase or "",
            p.element or "",
            p.p_kw,
            p.q_kvar,
            p.p10_kw,
            p.p90_kw,
        )
        for p in points
    ]


def pack_points(rows: Sequence[PointRow]) -> Packed:
    times = sorted({row[0] for row in rows})
    targets = sorted({row[1:4] for row in rows})
    gap_s = None
    if len(targets) == 1 or len({row[:4] for row in rows}) == len(times) * len(targets):
        gap_s = max(map(sub, times[1:], times), default=0.0)
    series = hashlib.sha256(to_json(targets)).hexdigest()[:32]
    return Packed(series, times[0], times[-1], gap_s, pack(to_json(rows)))


def as_table(issues: Iterable[Issue]) -> pd.DataFrame | None:
    """The points of these messages, in their order."""
    rows = [(kind, issued, *row) for kind, issued, points in issues for row in from_json(unpack(points))]
    if not rows:
        return None
    # Imported here, since the daemon's own process needs it only for the page.
    import pandas as pd

    columns: dict[str, Any] = dict(zip((*COLUMNS, *QUANTILES), zip_longest(*rows), strict=False))
    for name in ("issued_at", "time"):
        microseconds = np.round(np.array(columns[name]) * 1e6).astype("int64")
        columns[name] = pd.DatetimeIndex(microseconds.view("datetime64[us]"), tz="UTC")
    for name in columns.keys() & {"p_kw", "q_kvar", *QUANTILES}:
        columns[name] = np.array(columns[name], float)
    return pd.DataFrame(columns)
