"""Times, however they are spelt. The whole column decides whether the day or the month comes first."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser

from tieline.errors import InputError

_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b\.?,?")
_YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d\d?)\2(\d\d?)(?!\d)")
_WITH_MONTH_NAME = re.compile(
    r"(?:[a-z]+,? )?(?:\d\d?(?:st|nd|rd|th|\.)?[ /-]?[a-z]{3,9}\.?,?|[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,?)"
    r"[ /-]?(?:\d{4}|\d\d)\b,?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?=T|$| |\d{4}(?:\d\d)?$)")
_CLOCK = re.compile(
    r"(?:[T ]*(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?|(?= ?[ap]))(?: ?([ap])\.?m\.?)?)? ?(.*)",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:Z|UTC|GMT)|(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?", re.IGNORECASE)
_ZONE_IN_A_HEADING = re.compile(
    r"(?i:UTC|GMT)(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)(?:/[\w-]+)+"
)
# Straight after a clock, it is the zone of that time alone.
_ZONE_IN_A_REMARK = re.compile(rf"(?<![\w/])(?<!:\d\d )(?:{_ZONE_IN_A_HEADING.pattern})\b")
_ZONE_ABBREVIATION = re.compile(
    r"(?<![a-z])(?:[CEW]ES?T|MES?Z|[BIJ]ST|(?:[CEMP]|A[CEW]|NZ)[DS]T)(?![a-z])", re.IGNORECASE
)
_SPREADSHEET_DAYS, _UNIX_SECONDS = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?"), re.compile(r"1\d{9}(?:\d{3})?")
_SPREADSHEET_DAY = re.compile(r"[3-7]\d{4}(?= )")
_YEARS = range(1900, 2200)


def looks_like_date(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in (_DAY_AND_MONTH, _YEAR_FIRST)) or bool(
        _WITH_MONTH_NAME.match(cell) and any(map(parser.parserinfo().month, re.findall(r"[A-Za-z]+", cell)))
    )


def is_a_day(cell: str) -> bool:
    """A spreadsheet's dates all have a time, which is then midnight."""
    return looks_like_date(cell) and ":" not in cell.removesuffix("T00:00:00")


def zone_named(name: str) -> tzinfo:
    try:
        if offset := _OFFSET.fullmatch(name):
            sign = -1 if offset[1] == "-" else 1
            return timezone(sign * timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0)))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown time zone {name[:40]!r}; name one like Europe/Berlin or +01:00") from None


def zone_of(headings: str, given: str | None) -> tzinfo | None:
    """The zone of times that have no offset: that which their headings name, or else the one `given`."""
    if named := _ZONE_IN_A_HEADING.search(headings):
        return zone_named(named[0].replace(" ", ""))
    if not given and (short := _ZONE_ABBREVIATION.search(headings)):
        raise InputError(f"{short[0]} is no single time zone; give --timezone, like Europe/Berlin or +01:00")
    return zone_named(given) if given else None


def date_order(cells: Iterable[str]) -> str:
    """Whether the cells are in the order "dmy" or "mdy". Dates with dots have the day first."""
    dates = [found for cell in cells if (found := _DAY_AND_MONTH.match(cell))]
    for found in dates:
        if max(int(found[1]), int(found[3])) > 12:
            return "dmy" if int(found[1]) > 12 else "mdy"
    for found in dates:
        if found[2] != "." and int(found[1]) != int(found[3]):
            raise InputError(
                f"in {found[0]!r} either the day or the month could come first; "
                "give --date-order dmy or --date-order mdy"
            )
    return "dmy"


def zone_mentioned(remarks: str) -> str | None:
    found = _ZONE_IN_A_REMARK.search(remarks)
    return found[0] if found else None


def instants(cell: str, order: str, zone: tzinfo | None, mentioned: str | None) -> list[datetime]:
    """The moments, in UTC, that a cell can mean: two in the hour that the clocks repeat.

    With no offset in the cell it is in `zone`, and with no `zone` in this machine's, unless the table has
    `mentioned` one that differs.
    """
    try:
        written = _parsed(cell, order)
    except (ValueError, OverflowError):
        written = None
    if written is None or written.year not in _YEARS:
        raise InputError(f"{cell[:40]!r} is not a date and time; write it like 2030-01-31 18:00+01:00")
    if written.tzinfo:
        return [written.astimezone(UTC)]
    moments = {written.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    real = [moment for moment in sorted(moments) if moment.astimezone(zone).replace(tzinfo=None) == written]
    if not real:
        raise InputError(
            f"{cell!r} does not exist, as the clocks skip that hour; "
            "if the table keeps one offset all year, give it, as in --timezone +01:00"
        )
    if (
        mentioned
        and not zone
        and written.replace(tzinfo=zone_of(mentioned, None)).astimezone(UTC) not in real
    ):
        raise InputError(f"the table mentions {mentioned}, which is not this machine's zone; give --timezone")
    return real


def _parsed(cell: str, order: str) -> datetime | None:
    if _UNIX_SECONDS.fullmatch(cell):
        return datetime.fromtimestamp(int(cell[:10]), UTC)
    if _SPREADSHEET_DAYS.fullmatch(cell):
        return _wall(1899, 12, 30) + timedelta(minutes=round(float(cell.replace(",", ".")) * 1440))
    if found := _SPREADSHEET_DAY.match(cell):
        midnight = _wall(1899, 12, 30) + timedelta(days=int(found[0]))
    elif found := _YEAR_FIRST.match(cell):
        midnight = _wall(int(found[1]), int(found[3]), int(found[4]))
    elif found := _DAY_AND_MONTH.match(cell):
        day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
        midnight = _wall(int(found[4].rjust(3, "0").rjust(4, "2")), int(month), int(day))
    elif found := _COMPACT.match(cell):
        midnight = _wall(*map(int, found.groups()))
    elif found := _WITH_MONTH_NAME.match(cell):
        midnight = parser.parse(found[0], dayfirst=True, ignoretz=True)
    else:
        return None
    clock = _CLOCK.fullmatch(cell[found.end() :])
    if clock is None or (clock[5] and not _OFFSET.fullmatch(clock[5])):
        return None
    hours, minutes, seconds = (
        int(clock[1] or 0),
        int(clock[2] or 0),
        float((clock[3] or "0").replace(",", ".")),
    )
    if clock[4]:
        hours = hours % 12 + (12 if clock[4].lower() == "p" else 0)
    since_midnight = timedelta(hours=hours, minutes=minutes, seconds=round(seconds))
    if since_midnight > timedelta(days=1) or minutes > 59 or seconds > 60:
        return None
    return (midnight + since_midnight).replace(tzinfo=zone_named(clock[5]) if clock[5] else None)


def _wall(year: int, month: int, day: int) -> datetime:
    return datetime(year, month, day)  # noqa: DTZ001 - its zone is settled later
