"""Finding the table in a sheet."""

from dataclasses import dataclass

from tieline.errors import InputError
from tieline.formats.forecast import columns
from tieline.formats.forecast.cells import Sheet
from tieline.formats.forecast.times import looks_like_date

_MOST_TITLE_ROWS = 100
_TELLING_ROLES = {"time", "date", "bus", "element", "name"}


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[tuple[int, list[str]]]
    """Each is as wide as the headings."""


def find_table(sheet: Sheet) -> Table | None:
    """The table below any title, with its units in its headings and its times down a column."""
    start = _heading_row(sheet.rows[:_MOST_TITLE_ROWS])
    if start is None:
        return None
    (_, headings), *rows = sheet.rows[start:]
    headings = list(headings)
    rows = [_fitted(number, cells, len(headings)) for number, cells in rows if cells != headings]
    if rows and any(map(columns.is_unit, rows[0][1])) and not any(map(str.isdigit, "".join(rows[0][1]))):
        units = rows.pop(0)[1]
        headings = [
            f"{h} {unit}" if columns.is_unit(unit) else h for h, unit in zip(headings, units, strict=True)
        ]
    has_times = bool({"time", "date"} & set(map(columns.role_of, headings)))
    if has_times and rows and _is_footer(rows[-1][1], headings):
        rows.pop()
    dated = [k for k, heading in enumerate(headings) if looks_like_date(heading)]
    if dated:
        rest = [k for k in range(len(headings)) if k not in dated]
        rows = [(n, [*(cells[k] for k in rest), headings[d], cells[d]]) for n, cells in rows for d in dated]
        return Table([*(headings[k] for k in rest), "time", "value"], rows)
    if rows and not has_times:
        # pandas writes its index of times with no heading, and people use words that we do not know.
        for k, cell in enumerate(rows[0][1]):
            if looks_like_date(cell) and not columns.role_of(headings[k]):
                headings[k] = f"time ({headings[k]})"
                break
    return Table(headings, rows)


def _heading_row(rows: list[tuple[int, list[str]]]) -> int | None:
    for position, (_, cells) in enumerate(rows):
        roles = set(map(columns.role_of, cells))
        filled = [cell for cell in cells if cell]
        # A line such as "Date: 2030-01-31" belongs to the title.
        is_remark = bool({"time", "date"} & roles) and any(map(looks_like_date, cells))
        names_values = any(columns.names_values(cell) or looks_like_date(cell) for cell in filled)
        if (
            len(filled) > 1
            and roles & _TELLING_ROLES
            and not is_remark
            and (names_values or roles & {"time", "date"})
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
        if columns.role_of(heading) in ("time", "date")
    ]
    words = {cell.lower().rstrip(":") for cell in cells}
    return bool(words & {"total", "totals", "sum", "grand total"}) and not any(
        map(str.isdigit, "".join(stamps))
    )


def _fitted(number: int, cells: list[str], width: int) -> tuple[int, list[str]]:
    if any(cells[width:]):
        raise InputError(f"row {number} has more cells than there are headings; is a decimal comma unquoted?")
    return number, cells[:width] + [""] * (width - len(cells))
