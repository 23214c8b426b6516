"""Cron expressions, with the meaning that Debian's cron gives them."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


def check_cron(expression: str) -> str:
    """The expression as five fields, or `ValueError`."""
    fields = _NICKNAMES.get(expression.strip().lower(), expression)
    if len(fields.split()) != 5:
        raise ValueError(f"it needs five fields (minute, hour, day, month, weekday), not {expression!r}")
    try:
        next_firing(fields, "UTC", datetime.now(UTC))
    except CronSimError as error:
        raise ValueError(f"{str(error).lower()} in {expression!r}") from None
    except StopIteration:
        raise ValueError(f"{expression!r} never fires") from None
    return fields


def next_firing(expression: str, zone: str, after: datetime) -> datetime:
    firings = (time.astimezone(UTC) for time in CronSim(expression, after.astimezone(ZoneInfo(zone))))
    # From within the repeated hour of a clock change, the first may be one that has already passed.
    return next(time for time in firings if time > after)
