"""A forecast table as messages that fit the daemon's limits."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic_core import to_json

from tieline.cli.sender import Message, Sender
from tieline.cli.terminal import note
from tieline.daemon.config.keys import LimitsConfig
from tieline.formats.forecast.options import TableOptions
from tieline.formats.forecast_table import read_forecast_table
from tieline.messages.points import QUANTILES

# Room for what a message holds beside its points.
_HEAD_BYTES = 512


def send_table(sender: Sender, path: Path, options: TableOptions, message_id: str | None) -> None:
    network = sender.model.network if sender.model else None
    table = read_forecast_table(path, network, options, note, QUANTILES)
    messages: list[Message] = [
        (kind, {"issued_at": issued_at.isoformat(), "points": points})
        for (kind, issued_at), rows in table.groupby(["kind", "issued_at"])
        for points in _parts(rows, sender.config.limits)
    ]
    for number, (_, message) in enumerate(messages if message_id else (), 1):
        message["id"] = message_id if len(messages) == 1 else f"{message_id}/{number}"
    sender.send(messages)


def _parts(rows: pd.DataFrame, limits: LimitsConfig) -> Iterator[list[dict[str, Any]]]:
    """Halve a table until each part fits in a message, keeping a target's points together if possible."""
    if len(rows) <= limits.points:
        points = [_point(row) for row in rows.itertuples()]
        if len(rows) == 1 or len(to_json(points)) < limits.message_bytes - _HEAD_BYTES:
            yield points
            return
    target = rows.groupby(["bus", "phase", "element"]).ngroup()
    first = (
        target <= target.max() // 2 if target.max() else rows["time"].rank(method="first") <= len(rows) // 2
    )
    yield from _parts(rows[first], limits)
    yield from _parts(rows[~first], limits)


def _point(row: Any) -> dict[str, Any]:
    names = {name: getattr(row, name) for name in ("bus", "phase", "element") if getattr(row, name)}
    powers = {name: getattr(row, name) for name in ("p_kw", "q_kvar", *QUANTILES)}
    given = {name: power for name, power in powers.items() if not math.isnan(power)}
    return {"time": row.time.isoformat(), **names, **given}
