"""What settles a forecast table that could be read in more than one way."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal


@dataclass(frozen=True)
class TableOptions:
    """Each field but `now` is the command-line option of its name. A table's own word comes first."""

    kind: Literal["load", "dg"] = "load"
    unit: str | None = None
    """W, kW or MW."""
    timezone: str | None = None
    """Of times with no offset, as "Europe/Berlin" or "+01:00". None takes this machine's."""
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    quantile: float | None = None
    """In per cent. None takes the median."""
    target: str | None = None
    """The bus or element of a table that names none. None makes it the network's total."""
    sheet: str | None = None
    encoding: str | None = None
    now: datetime | None = None
    """When the forecast was issued, and the time of a table with no times. None takes the clock's."""
    time_marks: Literal["start", "end"] | None = None
    """Which end of its interval each time, or numbered hour, stands for."""
    interval_minutes: float | None = None
    """The length of a numbered period, or of the interval before a time that marks its end."""
