"""Numbers with either decimal mark. The whole table decides which it is."""

import math
import re
from collections.abc import Iterable

from tieline.errors import InputError
from tieline.formats.forecast.cells import Exact

_NO_VALUE = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
# Historians and weather services write -999 or -9999 for a gap. As a power it would be a large export.
_MISSING_MARK = re.compile(r"-9{3,}(?:[.,](?:0*|9+))?")
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_PATTERNS = {
    name: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d?\d?(?:[{group} '’]\d\d\d)+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for name, (mark, group) in _MARKS.items()
}
_PLAIN_ROWS = {
    name: re.compile(rf"(?>(?:-?[0-9]{{1,20}}(?:[{mark}][0-9]+)?(?:e-[0-9]+)?\t)+)")
    for name, (mark, _) in _MARKS.items()
}


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Whether the cells have a decimal "point" or "comma". Semicolons between them suggest a comma."""
    doubtful = ""
    for cell in cells:
        if not isinstance(cell, Exact) and ("." in cell or "," in cell):
            fitting = [name for name, pattern in _PATTERNS.items() if pattern.fullmatch(_signed(cell))]
            if len(fitting) == 1:
                return fitting[0]
            if fitting and ("," in cell) != (delimiter == ";"):
                doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"in {doubtful!r} the mark could be a decimal or a thousands mark; "
            "give --decimal point or --decimal comma"
        )
    return "comma" if delimiter == ";" else "point"


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(_signed(cell)) for pattern in _PATTERNS.values())


def parse_number(cell: str, decimal: str) -> float:
    """The cell's value, or NaN where it has none."""
    if cell.lower() in _NO_VALUE or _MISSING_MARK.fullmatch(_signed(cell)):
        return math.nan
    decimal, cell = "point" if isinstance(cell, Exact) else decimal, _signed(cell)
    if _PATTERNS[decimal].fullmatch(cell):
        mark, group = _MARKS[decimal]
        value = float(re.sub(f"[{group} '’]", "", cell).replace(mark, "."))
        if math.isfinite(value * 1e3):
            return value
    raise InputError(f"{cell[:40]!r} is not a number with a decimal {decimal}")


def parse_numbers(cells: list[str], decimal: str, headings: Iterable[str]) -> list[float]:
    """Parse each cell as `parse_number` does. A row of plain numbers, as most are, is parsed at once."""
    joined = "\t".join(cells) + "\t"
    if _PLAIN_ROWS[decimal].fullmatch(joined) and "-999" not in joined:
        return list(map(float, joined.replace(",", ".").split()))
    values = []
    for cell, heading in zip(cells, headings, strict=True):
        try:
            values.append(parse_number(cell, decimal))
        except InputError as error:
            raise InputError(f"{error}, in the column {heading[:80]!r}") from None
    return values


def _signed(cell: str) -> str:
    return cell.replace("−", "-")
