"""The options that say how to read a forecast table, and for what time."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from tieline.cli.options import option
from tieline.errors import InputError
from tieline.formats.forecast.options import TableOptions

if TYPE_CHECKING:
    import pandas as pd

    from tieline.grid.network import Network
    from tieline.planning.inputs.settings import Settings

_PANEL = "Forecast table"
_FIELDS: dict[str, tuple[Any, str | None, str]] = {
    "kind": (Literal["load", "dg"], None, "What its powers are, where it does not say. Default: load."),
    "unit": (str, "UNIT", "W, kW or MW, where the headings give none."),
    "timezone": (str, "ZONE", "Of times with no offset: Europe/Berlin, +01:00. Default: this machine's."),
    "date_order": (Literal["dmy", "mdy"], None, "How to read 03/04."),
    "decimal": (Literal["point", "comma"], None, "How to read 1.234."),
    "quantile": (float, "PCT", "Which of its quantile columns to use. Default: 50."),
    "target": (str, "NAME", "The bus or element of a table that names none. Default: the total."),
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "encoding": (str, "NAME", "Its code page, where that is not UTF-8, UTF-16 or Windows-1252."),
}

Forecast = Annotated[Path | None, option(_PANEL, "FILE", "Loads or DG from a CSV or Excel table.")]
At = Annotated[
    str | None,
    option(_PANEL, "TIME", "ISO 8601. Default: now, or the table's start if it does not cover now."),
]


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer a command's keyword parameter `table: TableOptions` as an option for each field.

    A field that the command has as a parameter of its own is left to it.
    """
    own = dict(inspect.signature(command, eval_str=True).parameters)
    del own["table"]
    added = {
        name: Annotated[kind | None, option(_PANEL, metavar, text)]
        for name, (kind, metavar, text) in _FIELDS.items()
        if name not in own
    }

    @wraps(command)
    def gathering(**arguments: Any) -> None:
        given = {name: value for name in added if (value := arguments.pop(name)) is not None}
        command(**arguments, table=TableOptions(**given))

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        *own.values(),
        *(inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in added.items()),
    ]
    vars(gathering)["__signature__"] = inspect.Signature(parameters)
    gathering.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathering


def forecast_and_time(
    network: Network, settings: Settings, path: Path | None, at: str | None, table: TableOptions
) -> tuple[pd.DataFrame | None, datetime]:
    """The table's points, if one is given, and the time to plan for."""
    time = _parse_time(at, table.timezone) if at else datetime.now(UTC)
    if path is None:
        return None, time

    from tieline.cli.terminal import note, working
    from tieline.formats.forecast_table import read_forecast_table
    from tieline.planning.inputs.forecast import target_problem

    with working(f"Reading {path}"):
        points = read_forecast_table(path, network, replace(table, now=time), note)
    targets = points[["kind", "bus", "phase", "element"]].drop_duplicates().itertuples(index=False)
    problems = [target_problem(network, *target) for target in targets]
    if all(problems):
        raise InputError(f"{path}: none of its targets is in the model: {problems[0]}")
    age_hours = (time - points["time"]).dt.total_seconds() / 3600
    if not at and not age_hours.between(0, settings.forecast_hold_hours, inclusive="left").any():
        time = points["time"].min().to_pydatetime()
        note(f"{path} does not cover the present. Its start is taken, {time.isoformat()}; see --at.")
    return points, time


def _parse_time(text: str, timezone: str | None) -> datetime:
    from tieline.formats.forecast.times import zone_named

    try:
        time = datetime.fromisoformat(text.strip().upper())
        if time.tzinfo is None and timezone:
            time = time.replace(tzinfo=zone_named(timezone))
        return time.astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(f"--at {text}: not a time in ISO 8601, such as 2026-06-01T18:00Z") from None
