"""Finding the table in a sheet."""

from itertools import zip_longest

from tieline.errors import InputError
from tieline.formats.forecast import columns
from tieline.formats.forecast.cells import Sheet, Table
from tieline.formats.forecast.time_columns import is_clock, with_plain_times
from tieline.formats.forecast.times import looks_like_date

_MAX_TITLE_ROWS = 100
_TELLING_ROLES = {*columns.TIME_ROLES, "bus", "element", "name"}


def find_table(sheet: Sheet) -> Table | None:
    """The table below any title, with its units in its headings and its times down a column."""
    start = _heading_row(sheet.rows[:_MAX_TITLE_ROWS])
    if start is None:
        return None
    (_, headings), *rows = sheet.rows[start:]
    if rows and any(map(looks_like_date, headings)) and any(map(is_clock, rows[0][1])):
        headings = _dates_over_clocks(headings, rows.pop(0)[1])
    width = max(len(headings), len(rows[0][1]) if rows and _qualifies(rows[0][1], headings) else 0)
    headings = _fitted(headings, width)
    for number, cells in rows:
        if any(cells[width:]):
            hint = "; is a decimal comma unquoted?" * (sheet.delimiter == ",")
            raise InputError(f"row {number} has more cells than there are headings{hint}")
    rows = [(number, _fitted(cells, width)) for number, cells in rows if cells != sheet.rows[start][1]]
    if rows and _qualifies(rows[0][1], headings):
        headings = _joined(headings, rows.pop(0)[1])
    elif start and _spans(above := sheet.rows[start - 1][1], headings):
        headings = _joined(_fitted(above, width), headings)
    has_times = bool(columns.TIME_ROLES & set(map(columns.role_of, headings)))
    if has_times and rows and _is_footer(rows[-1][1], headings):
        rows.pop()
    return with_plain_times(Table(headings, rows))


def _dates_over_clocks(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of headings as one, where a date spans the clock times below it."""
    joined, day = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        day = above.removesuffix("T00:00:00") if looks_like_date(above) else day
        joined.append(f"{day} {below}" if day and is_clock(below) else above or below)
    return joined


def _qualifies(cells: list[str], headings: list[str]) -> bool:
    """Whether a row gives the units or the quantities of the headings above it."""
    own = [cell for cell, heading in zip_longest(cells, headings, fillvalue="") if cell and cell != heading]
    return any(map(columns.has_unit, own)) and not any(map(str.isdigit, "".join(own)))


def _spans(above: list[str], headings: list[str]) -> bool:
    """Whether the row above the headings names the targets, each over several columns."""
    pairs = list(zip(above, headings, strict=False))
    names = [name for name, heading in pairs if heading and not columns.role_of(heading)]
    is_clear_of_roles = not any(name for name, heading in pairs if columns.role_of(heading))
    units = [heading for heading in headings if columns.has_unit(heading)]
    are_repeated = len(set(units)) < len(units) or len(set(names)) < len(names)
    return is_clear_of_roles and any(names) and are_repeated and not columns.names_targets(headings)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of headings as one. A name also holds for the blank cells to its right, as if merged."""
    joined, name = [], ""
    for above, below in zip(upper, lower, strict=True):
        name = above or name
        if columns.has_unit(below):
            joined.append(f"{'' if columns.role_of(name) else name} {below}".strip())
        else:
            joined.append(above or below)
    return joined


def _heading_row(rows: list[tuple[int, list[str]]]) -> int | None:
    for position, (_, cells) in enumerate(rows):
        roles = set(map(columns.role_of, cells))
        filled = [cell for cell in cells if cell]
        # A line such as "Date: 2030-01-31" belongs to the title.
        is_remark = bool(columns.TIME_ROLES & roles) and any(map(looks_like_date, cells))
        names_values = any(columns.names_values(cell) or looks_like_date(cell) for cell in filled)
        if (
            len(filled) > 1
            and roles & _TELLING_ROLES
            and not is_remark
            and (names_values or roles & columns.TIME_ROLES)
        ):
            return position
    for position, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        if position and len(filled) > 1 and looks_like_date(filled[0]):
            above = position - (
                2 if position > 1 and all(map(columns.is_unit, filter(None, rows[position - 1][1]))) else 1
            )
            return None if any(map(looks_like_date, rows[above][1])) else above
    return None


def _is_footer(cells: list[str], headings: list[str]) -> bool:
    """Whether a row sums up the table, and has no time."""
    stamps = [
        cell
        for cell, heading in zip(cells, headings, strict=True)
        if columns.role_of(heading)
        in ({"date"} if "date" in map(columns.role_of, headings) else columns.TIME_ROLES)
    ]
    words = {cell.lower().rstrip(":") for cell in cells}
    return bool(words & {"total", "totals", "sum", "grand total"}) and not any(
        map(str.isdigit, "".join(stamps))
    )


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))
