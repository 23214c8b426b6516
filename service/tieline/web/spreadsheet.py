"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

from tieline.web.visible import visible


def as_csv(header: Sequence[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """Text is quoted. The byte-order mark makes Excel read UTF-8."""
    document = io.StringIO()
    writer = csv.DictWriter(document, header, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({column: _inert(cell) for column, cell in row.items()} for row in rows)
    return document.getvalue().encode("utf-8-sig")


def _inert(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if not isinstance(cell, str):
        return cell
    return ("'" if cell.lstrip().startswith(("=", "+", "-", "@")) else "") + visible(cell)
