"""The small part of MATLAB in which case files are written: tables, arithmetic and assignments.

Nothing is executed. The text is parsed and worked out here, and what lies outside this part is refused.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from tieline.errors import ModelError
from tieline.grid.arrays import Floats

MAX_NESTING = 40
# How many numbers a file may make in all, those of its intermediate results included.
_FREE_NUMBERS, _NUMBERS_A_CHARACTER, _MAX_NUMBERS = 2_000_000, 10, 50_000_000

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_STRING = r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\""
_BLANK = re.compile(r"(?>(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*)")
_BLOCK_COMMENT_MARK = re.compile(r"^[^\S\n]*%([{}])[^\S\n]*$", re.MULTILINE)
_PLAIN_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_PLAIN_ROW = re.compile(rf"(?>(?:{_PLAIN_NUMBER}(?:[ \t]++|(?=[;\n])))+)(?=[;\n%])")
_HARMLESS = rf"(?:clc|close +all|format(?: +\w+)*|(?:disp|fprintf|warning) *\((?:{_STRING})\))(?= *[;,\n%])"

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "log10", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass
class Workspace:
    """What a file has assigned. A field of a structure goes by its whole name, such as "mpc.bus"."""

    outputs: list[str] = field(default_factory=list)
    tables: dict[str, Floats] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    """The line on which each row of a table was written."""


def evaluate(text: str, constant_sets: Mapping[str, Mapping[str, int]]) -> Workspace:
    """Work out a file's assignments. `constant_sets` names the functions that return only constants."""
    parser = _Parser(_without_block_comments(text) + "\n", constant_sets)
    with np.errstate(all="ignore"):
        parser.statements()
    return parser.workspace


def _without_block_comments(text: str) -> str:
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        piece, start = text[start : mark.start()], mark.end()
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "".join(kept) + ("" if depth else text[start:])


class _Parser:
    def __init__(self, text: str, constant_sets: Mapping[str, Mapping[str, int]]) -> None:
        self.workspace = Workspace()
        self._text, self._constant_sets = text, constant_sets
        self._at = self._depth = self._numbers_made = 0
        self._max_numbers = min(_FREE_NUMBERS + _NUMBERS_A_CHARACTER * len(text), _MAX_NUMBERS)
        self._counted_to, self._lines_counted = 0, 1
        self._row_lines: list[int] = []
        self._last_index = 0

    def statements(self) -> None:
        while True:
            self._take(r"[;,\n]*")
            if self._at == len(self._text) or self._take(r"return\b"):
                return
            if self._take(r"function\b"):
                if self.workspace.outputs:
                    return  # A local function: any call to it has been refused already.
                header = self._expect(r"[^=\n]+=[^\n]*")
                self.workspace.outputs = re.findall(r"\w+", header.partition("=")[0])
            elif not self._peek(r"[;,\n]"):
                self._statement()
                self._expect(r"[;,\n]")

    def _statement(self) -> None:
        tables = self.workspace.tables
        if self._take(rf"end(?:function)?\b|{_HARMLESS}"):
            return
        if not tables and self._take(r"clear(?: +all)?\b"):
            return
        if self._take(r"define_constants\b"):
            for constants in self._constant_sets.values():
                tables.update({name: _scalar(value) for name, value in constants.items()})
        elif targets := self._take(r"\[(?>(?:[\w\s,~]++|\.\.\.)*)\] *="):
            values = self._constant_sets.get(self._take(_NAME)) or self._not_understood()
            self._take(r"\(\)")
            tables.update(zip(re.findall(r"\w+|~", targets), map(_scalar, values.values()), strict=False))
        else:
            self._assignment()

    def _assignment(self) -> None:
        name = self._expect(_NAME)
        tables = self.workspace.tables
        place = self._place(tables[name]) if name in tables and self._take(r"\(") else None
        self._expect("=")
        if place is None and self._take(rf"{_STRING}|\{{(?>(?:{_STRING}|[\s;,\d]++|%[^\n]*|\.\.\.)*)\}}"):
            tables.pop(name, None)
            return
        line, self._row_lines = self._line(), []
        value = self._range(in_table=False)
        if place is None:
            tables[name] = value
            rows = self._row_lines if len(self._row_lines) == len(value) else [line] * len(value)
            self.workspace.row_lines[name] = rows
            return
        shape = tables[name][place].shape
        if value.size != 1 and value.squeeze().shape != tuple(size for size in shape if size != 1):
            self._refuse(f"{value.shape[0]} by {value.shape[1]} numbers do not fit that part of {name}")
        tables[name] = self._counted(tables[name]).copy()
        tables[name][place] = value if value.size == 1 else value.reshape(shape)

    def _place(self, table: Floats) -> tuple[Any, ...]:
        """The rows and columns that a subscript picks, up to its closing bracket."""
        if re.match(r"[^,()\n]*\)", self._text[self._at : self._at + 200]) and 1 in table.shape:
            along = self._subscript(table.size)
            picked = (along, [0]) if table.shape[1] == 1 else ([0], along)
        else:
            rows = self._subscript(table.shape[0])
            self._expect(",")
            picked = (rows, self._subscript(table.shape[1]))
        self._expect(r"\)")
        self._count(len(picked[0]) * len(picked[1]))
        return np.ix_(*picked)

    def _subscript(self, size: int) -> Any:
        if self._take(":"):
            return np.arange(size)
        outer, self._last_index = self._last_index, size
        index = self._range(in_table=False).ravel(order="F")
        self._last_index = outer
        if not np.all((index >= 1) & (index <= size) & (index == np.round(index))):
            self._refuse(f"an index lies outside 1 to {size}")
        return index.astype(int) - 1

    def _range(self, in_table: bool) -> Floats:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self._refuse(f"brackets are nested more than {MAX_NESTING} deep, which is the limit")
        parts = [self._sum(in_table)]
        while self._take(":"):
            parts.append(self._sum(in_table))
        self._depth -= 1
        if len(parts) == 1:
            return parts[0]
        if len(parts) > 3 or any(part.size != 1 or not np.isfinite(part.item()) for part in parts):
            self._not_understood()
        first, last, step = parts[0].item(), parts[-1].item(), parts[1].item() if len(parts) == 3 else 1
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self._count(count)
        return first + step * np.arange(count)[np.newaxis]

    def _sum(self, in_table: bool) -> Floats:
        value = self._product()
        # In a table, "1 -2" is two numbers, while "1 - 2" and "1-2" are one.
        while sign := self._take(r"(?<!\s)[-+]|[-+](?=\s)" if in_table else "[-+]"):
            value = self._apply(sign, value, self._product())
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take(r"\.?[*/]"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        minuses = self._take(r"[-+][-+ ]*").count("-")
        return -self._counted(operand()) if minuses % 2 else operand()

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take(r"\.?\^|(?<!\s)\.?'"):
            value = value.T if "'" in operator else self._apply(operator, value, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        if number := self._take(_NUMBER):
            if re.match(r"[\w.]", self._text[self._at]) and not self._peek(r"\.[*/^']|\.\.\."):
                self._not_understood()
            return _scalar(float(number.lower().replace("d", "e")))
        if self._take(r"\["):
            return self._table()
        if self._take(r"\("):
            return self._bracketed()
        name = self._expect(_NAME)
        if name in self.workspace.tables:
            table = self.workspace.tables[name]
            return table[self._place(table)] if self._take(r"(?<!\s)\(") else table
        if name in _FUNCTIONS and self._take(r"\("):
            return _FUNCTIONS[name](self._counted(self._bracketed()))
        if name == "end" and self._last_index:
            return _scalar(self._last_index)
        if name not in _CONSTANTS:
            self._refuse(f"{name!r} is not defined, or is a function that Tieline does not know")
        return _scalar(_CONSTANTS[name])

    def _bracketed(self) -> Floats:
        value = self._range(in_table=False)
        self._expect(r"\)")
        return value

    def _table(self) -> Floats:
        rows: list[Floats] = []
        lines, opened = [], self._line()
        while not self._take(r"\]"):
            if self._at == len(self._text) or self._peek(rf"{_NAME} *="):
                raise ModelError(f"line {opened}: the table that starts here has no closing bracket")
            if self._take(r"[;\n]"):
                continue
            line, row = self._line(), self._row()
            if row.size and rows and row.shape[1] != rows[0].shape[1]:
                complaint = f"this row has {row.shape[1]} columns, and the first has {rows[0].shape[1]}"
                raise ModelError(f"line {line}: {complaint}")
            if row.size:
                rows.append(row)
                lines += [line] * len(row)
        self._row_lines = lines
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _row(self) -> Floats:
        if plain := _PLAIN_ROW.match(self._text, self._at):
            self._at = plain.end()
            return self._counted(np.array([plain[0].split()], dtype=float))
        cells = []
        while self._at < len(self._text) and not self._peek(r"[;\n\]]"):
            cells.append(self._counted(self._range(in_table=True)))
            self._take(",")
        cells = [cell for cell in cells if cell.size]
        if len({len(cell) for cell in cells}) > 1:
            self._refuse("the parts of this row differ in height")
        return np.hstack(cells) if cells else np.zeros((0, 0))

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        scalars = left.size == 1, right.size == 1
        if not {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True):
            self._refuse(f"matrix {operator!r} is not supported; did you mean '.{operator}'?")
        try:
            self._count(np.prod(np.broadcast_shapes(left.shape, right.shape), dtype=float))
        except ValueError:
            self._refuse(f"the two sides of {operator!r} differ in size")
        return _OPERATORS[operator[-1]](left, right)

    def _counted(self, value: Floats) -> Floats:
        self._count(value.size)
        return value

    def _count(self, numbers: Any) -> None:
        self._numbers_made += numbers
        if self._numbers_made > self._max_numbers:
            self._refuse(f"the file makes more than {self._max_numbers:,} numbers, the limit for its size")

    def _peek(self, pattern: str) -> str:
        """The text that matches after any blanks and comments, or ""."""
        if blank := _BLANK.match(self._text, self._at):
            self._at = blank.end()
        found = re.compile(pattern).match(self._text, self._at)
        return found[0] if found else ""

    def _take(self, pattern: str) -> str:
        found = self._peek(pattern)
        self._at += len(found)
        return found

    def _expect(self, pattern: str) -> str:
        return self._take(pattern) or self._not_understood()

    def _line(self) -> int:
        self._lines_counted += self._text.count("\n", self._counted_to, self._at)
        self._counted_to = self._at
        return self._lines_counted

    def _not_understood(self) -> NoReturn:
        start = self._text.rfind("\n", 0, self._at) + 1
        statement = " ".join(self._text[start : start + 70].partition("\n")[0].split())
        self._refuse(f"cannot follow {statement!r}, which could change the data")

    def _refuse(self, complaint: str) -> NoReturn:
        raise ModelError(f"line {self._line()}: {complaint}")


def _scalar(value: float) -> Floats:
    return np.full((1, 1), value, dtype=float)
