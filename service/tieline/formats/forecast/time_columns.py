"""Bringing a table's times into one column, or into a date beside a clock time or a number."""

import re
from collections.abc import Callable, Sequence

from tieline.errors import InputError
from tieline.formats.forecast.cells import Table
from tieline.formats.forecast.columns import TIME_ROLES, names_targets, role_of, word_of
from tieline.formats.forecast.times import is_a_day, looks_like_date

_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?")
_WITHIN_A_DAY = re.compile(r"\D*\d{1,4}(?:[.,]0)?|\d\d?(?::|\s?[-–]\s?\d\d?$).*")
_NUMBERED_HOUR = re.compile(r"(HE|HB|Hour|Hr)[ _]?(\d\d?)", re.IGNORECASE)
_SUMMARIES = {"total", "sum", "min", "max", "peak", "mean", "average", "avg"}
_PERIODS_IN_A_DAY, _PERIODS_IN_AN_HOUR = (24, 48, 96), (2, 4, 6, 12)


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def with_plain_times(table: Table) -> Table:
    if not table.rows:
        return table
    if dated := [k for k, heading in enumerate(table.headings) if looks_like_date(heading)]:
        return _turned(table, "time", {k: table.headings[k] for k in dated})
    return _with_day_turned(_with_dates_found(_with_parts_joined(table)))


def _with_parts_joined(table: Table) -> Table:
    if found := _headed(table, "year", "month", "day"):
        table = _joined(table, found, "date", "-".join)
    if found := _headed(table, "hour", "min(ute)?"):
        return _joined(table, found, "time", lambda parts: "{}:{:0>2}".format(*parts))
    if found := _headed(table, r"\w*(hour|hr)(ending)?|he", r"\w*(interval|period|quarter)"):
        return _with_periods_of_hours(table, found)
    return table


def _with_periods_of_hours(table: Table, found: Sequence[int]) -> Table:
    """An hour beside the number of its quarter, say, becomes the time at which that starts."""
    written = {(cells[found[0]], cells[found[1]]) for _, cells in table.rows}
    pairs = {(int(hour), int(period)) for hour, period in written if hour.isdecimal() and period.isdecimal()}
    hours, count = {hour for hour, _ in pairs}, max((period for _, period in pairs), default=0)
    # A tariff's periods are numbered too, but do not all come in each hour.
    fills_the_hours = len(pairs) > max(len(hours), (len(hours) - 2) * count)
    if count not in _PERIODS_IN_AN_HOUR or not fills_the_hours or any(period == 0 for _, period in pairs):
        return table
    if not (hours & {0, 24} or role_of(table.headings[found[0]]) == "end"):
        raise InputError(
            f"its {table.headings[found[0]]!r} includes neither 0 nor 24; if 1 is the hour that ends at "
            "01:00, head it Hour Ending, and otherwise give each row a clock time"
        )

    def start(parts: Sequence[str]) -> str:
        return f"{int(parts[0]) - (0 not in hours)}:{(int(parts[1]) - 1) * 60 // count:02}"

    return _joined(table, found, "start", start)


def _with_dates_found(table: Table) -> Table:
    """pandas writes its index of times with no heading, and people use words that we do not know."""
    roles, first = list(map(role_of, table.headings)), table.rows[0][1]
    times = [cell for role, cell in zip(roles, first, strict=True) if role in TIME_ROLES]
    if "date" in roles or not all(map(_WITHIN_A_DAY.fullmatch, times)):
        return table
    heading, fits = ("date", is_a_day) if times else ("time", looks_like_date)
    headings = list(table.headings)
    for k, cell in enumerate(first):
        if fits(cell) and not roles[k]:
            headings[k] = f"{heading} ({headings[k]})"
            break
    return Table(headings, table.rows)


def _with_day_turned(table: Table) -> Table:
    """Each row may be a day, with a column for each of its hours or periods."""
    timed = [k for k, heading in enumerate(table.headings) if role_of(heading) in TIME_ROLES]
    if len(timed) != 1 or not all(is_a_day(cells[timed[0]]) for _, cells in table.rows):
        return table
    headings = [f"date ({heading})" if k in timed else heading for k, heading in enumerate(table.headings)]
    days = Table(headings, table.rows)
    if clocks := {k: heading for k, heading in enumerate(headings) if is_clock(heading)}:
        return _turned(days, "time", clocks)
    if hours := {
        k: found for k, heading in enumerate(headings) if (found := _NUMBERED_HOUR.fullmatch(heading))
    }:
        return _turned(days, next(iter(hours.values()))[1], {k: found[2] for k, found in hours.items()})
    numbers = {k: heading for k, heading in enumerate(headings) if heading.isdecimal()}
    counts_a_day = list(map(int, numbers.values())) == list(range(1, len(numbers) + 1))
    if not (counts_a_day and len(numbers) in _PERIODS_IN_A_DAY):
        return table
    if not names_targets(headings):
        raise InputError(
            f"its columns 1 to {len(numbers)} could be buses or the periods of a day; head them bus 1, bus 2 "
            "and so on, or add a column that names each row's bus, element or total"
        )
    return _turned(days, "period", numbers)


def _headed(table: Table, *patterns: str) -> list[int]:
    """The column for each pattern, if each has one."""
    words = list(map(word_of, table.headings))
    found = [[k for k, word in enumerate(words) if re.fullmatch(pattern, word)] for pattern in patterns]
    return [columns[0] for columns in found] if all(found) else []


def _joined(table: Table, parts: Sequence[int], heading: str, join: Callable[[list[str]], str]) -> Table:
    """With one column for these, if they hold whole numbers."""
    written = [[cells[k] for k in parts] for _, cells in table.rows]
    if not all(cell.isdecimal() for own in written for cell in own):
        return table
    rest = [k for k in range(len(table.headings)) if k not in parts]
    # Their own headings may name a zone.
    heading += f" ({' '.join(table.headings[k] for k in parts)})"
    rows = [
        (number, [*(cells[k] for k in rest), join(own)])
        for (number, cells), own in zip(table.rows, written, strict=True)
    ]
    return Table([*(table.headings[k] for k in rest), heading], rows)


def _turned(table: Table, heading: str, across: dict[int, str]) -> Table:
    """With a row for each of the columns `across`, whose time goes under `heading`, and no sums of them."""
    rest = [k for k, own in enumerate(table.headings) if k not in across and word_of(own) not in _SUMMARIES]
    rows = [
        (number, [*(cells[k] for k in rest), time, cells[column]])
        for number, cells in table.rows
        for column, time in across.items()
    ]
    return Table([*(table.headings[k] for k in rest), heading, "value"], rows)
