"""Forecast points as a table: the form in which they pass between readers, the store and planning.

kind        "load" or "dg"
issued_at   UTC
time        UTC
bus, phase, element   text, "" where not given; no bus and no element means the network's total
p_kw        float
q_kvar      float, NaN where not given
p10_kw, p90_kw   the quantiles of p_kw, NaN where not given; a table may lack these columns
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from tieline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("kind", "issued_at", "time", "bus", "phase", "element", "p_kw", "q_kvar")
QUANTILES = {"p10_kw": 10, "p90_kw": 90}


def check_points(points: pd.DataFrame) -> None:
    """Raise `InputError` for a table that is not in this form."""
    if missing := [name for name in COLUMNS if name not in points]:
        raise InputError(f"the forecast lacks the columns {', '.join(missing)}")
    if strange := set(points["kind"].unique()) - {"load", "dg"}:
        raise InputError(f"a forecast's kind is 'load' or 'dg', not {strange.pop()!r}")
    for name in ("bus", "phase", "element"):
        if strange := {value for value in points[name].unique() if not isinstance(value, str)}:
            raise InputError(f'a forecast\'s {name} is text, or "" if not given, not {strange.pop()}')
    for name in ("issued_at", "time", "p_kw"):
        if points[name].isna().any():
            raise InputError(f"the forecast has a point with no {name}")
