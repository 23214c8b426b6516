"""The tables inside a pandapower JSON file."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tieline.errors import ModelError
from tieline.formats.text import read_text


@dataclass(frozen=True)
class Row:
    table: str
    index: str
    cells: dict[str, Any]

    @property
    def id(self) -> str:
        return f"{self.table}.{self.index}"

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column)
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            value = default
        if not isinstance(value, int | float):
            raise ModelError(f"{self.id}: {column} must be a number, not {value!r:.40}")
        return float(value)

    def flag(self, column: str, default: bool) -> bool:
        return bool(self.number(column, default))

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        return value.strip() if isinstance(value, str) else ""

    def reference(self, column: str) -> str:
        """The index of the row of another table that this column points to."""
        return f"{self.number(column):.0f}"


class Tables:
    def __init__(self, path: Path) -> None:
        content = _unwrapped(_parsed(read_text(path)))
        if not isinstance(content, dict) or "bus" not in content:
            raise ModelError("not a network saved by pandapower.to_json")
        self._content = content
        self.settings = Row("net", "settings", content)

    def names(self) -> list[str]:
        return [
            name
            for name, held in self._content.items()
            if isinstance(held, dict) and held.get("_class") == "DataFrame"
        ]

    def rows(self, table: str) -> Iterator[Row]:
        if table not in self._content:
            return
        frame = _unwrapped(self._content[table])
        try:
            records = [dict(zip(frame["columns"], cells, strict=True)) for cells in frame["data"]]
            indexed = list(zip(frame["index"], records, strict=True))
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"its table {table!r} is damaged, or older than pandapower 2") from None
        for index, cells in indexed:
            yield Row(table, str(index), cells)

    def in_service(self, table: str) -> Iterator[Row]:
        return (row for row in self.rows(table) if row.flag("in_service", True))

    def characteristic(self, table: str, row: Row, step: float) -> Row:
        """What a characteristic table holds for `row` at one step of its tap changer or bank."""
        wanted = row.number("id_characteristic_table"), step
        for entry in self.rows(table):
            if (entry.number("id_characteristic"), entry.number("step")) == wanted:
                return entry
        raise ModelError(f"{row.id}: {table} has no row for its step {step:g}")


def point(geo: Any) -> tuple[float, float] | None:
    """The coordinates of a GeoJSON point."""
    match _parsed(geo) if isinstance(geo, str) and geo.startswith("{") else geo:
        case {"coordinates": [int() | float() as x, int() | float() as y, *_]} if math.isfinite(x + y):
            return float(x), float(y)
    return None


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise ModelError(f"not valid JSON: {error}") from None
    except RecursionError:
        raise ModelError("not valid JSON: nested too deeply") from None


def _unwrapped(held: Any) -> Any:
    """pandapower wraps each object with the name of its class, and often holds it as JSON text."""
    inner = held.get("_object", held) if isinstance(held, dict) else held
    return _parsed(inner) if isinstance(inner, str) else inner
