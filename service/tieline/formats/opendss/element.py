"""The engine's objects, read a class at a time.

Its usual interface looks an element up by name for each value. On a large model that takes many times as
long as compiling it, so this goes to the engine's C interface, which hands over whole columns.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from dss_python_backend import ffi, lib

from tieline.errors import ModelError
from tieline.grid.arrays import Complexes


class Terminal(NamedTuple):
    bus: str
    nodes: tuple[str, ...]
    """One for each conductor."""


class Connection(NamedTuple):
    """A terminal as the script writes it."""

    bus: str
    numbers: tuple[int, ...]


class Table:
    """All the objects of one class. A column keeps the values that it had when it was first read."""

    def __init__(self, dss: Any, kind: str) -> None:
        self.kind = kind
        dss.Circuit.SetActiveClass(kind)
        number = [name.lower() for name in dss.Basic.Classes()].index(kind) + 1
        self._count = lib.Obj_GetCount(lib.ctx_Get_Prime(), number)
        self._handles = lib.Obj_GetListPointer(lib.ctx_Get_Prime(), number)
        self._columns: dict[str, list[str]] = {}
        self._numbers: dict[str, int] = {}
        if self._count:
            dss.ActiveClass.First()
            self._numbers = {name.lower(): k for k, name in enumerate(dss.Element.AllPropertyNames(), 1)}
        self.rows = [Element(self, row, self._handles[row]) for row in range(self._count)]
        self.by_name = {element.name: element for element in self.rows}

    def column(self, name: str) -> list[str]:
        if name not in self._columns:
            texts = _strings(lib.Batch_GetAsString, self._handles, self._count, self._numbers[name])
            self._columns[name] = [text.strip().lower() for text in texts]
        return self._columns[name]

    def matching(self, name: str) -> list["Element"]:
        """The object of this name, or else those that it matches as a pattern of `BatchEdit`."""
        if name in self.by_name:
            return [self.by_name[name]]
        return [element for element in self.rows if re.search(name, element.name)]

    def property_number(self, name: str) -> int:
        return self._numbers[name]

    def forget(self) -> None:
        self._columns.clear()


class Element:
    """One object. `id` is its name in lower case, such as "line.sw1"."""

    def __init__(self, table: Table, row: int, handle: Any) -> None:
        self._table, self._row, self._handle = table, row, handle
        self.kind, self.name = table.kind, _decoded(lib.Obj_GetName(handle)).lower()
        self.id = f"{self.kind}.{self.name}"

    def text(self, name: str) -> str:
        return self._table.column(name)[self._row]

    def number(self, name: str) -> float:
        try:
            return float(self.text(name))
        except ValueError:
            raise ModelError(f"{self.id}: its {name} is not a number") from None

    def flag(self, name: str) -> bool:
        return self.text(name).startswith(("y", "t"))

    def words(self, name: str) -> tuple[str, ...]:
        return _words(self.text(name))

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.words(name)]

    def array(self, name: str) -> list[float]:
        """A long list of numbers, which `numbers` would round and take long over."""
        with _doubles(lib.Obj_GetFloat64Array, self._handle, self._table.property_number(name)) as values:
            return list(values)

    def given_at(self, name: str) -> int:
        """The higher, the later the script set this property; 0 if it left the engine's default."""
        return lib.Obj_GetPropSeqPtr(self._handle)[self._table.property_number(name)]

    def set(self, name: str, value: float) -> None:
        lib.Obj_SetAsString(self._handle, self._table.property_number(name), str(value).encode(), 0)

    def present(self, name: str) -> float:
        """A number as it stands now, which for a transformer is that of the winding that `wdg` selects."""
        return lib.Obj_GetFloat64(self._handle, self._table.property_number(name))

    def of_winding(self, winding: int, name: str) -> float:
        """A property of one of a transformer's windings, counted from 0."""
        self.set("wdg", winding + 1)
        text = lib.Obj_GetAsString(self._handle, self._table.property_number(name))
        value = float(ffi.string(text))
        lib.DSS_Dispose_String(text)
        return value

    # The rest holds for circuit elements alone.

    @property
    def phase_count(self) -> int:
        return lib.Alt_CE_Get_NumPhases(self._handle)

    def connections(self) -> list[Connection]:
        size, count = lib.Alt_CE_Get_NumConductors(self._handle), lib.Alt_CE_Get_NumTerminals(self._handle)
        if self.kind in ("line", "load"):
            written = [self.text(name) for name in ("bus1", "bus2")[:count]]
        else:
            written = _strings(lib.Alt_CE_Get_BusNames, self._handle)
        return [self.connection_at(bus, size) for bus in written]

    def connection_at(self, written: str, conductor_count: int) -> Connection:
        bus, _, nodes = written.lower().partition(".")
        try:
            return Connection(bus, _node_numbers(nodes, self.phase_count, conductor_count))
        except ValueError:
            raise ModelError(f"{self.id}: {written!r} is no bus name followed by node numbers") from None

    def admittance_s(self) -> Complexes:
        """Its primitive matrix, with a row for each conductor of each terminal."""
        with _doubles(lib.Alt_CE_Get_YPrim, self._handle) as values:
            size = math.isqrt(len(values) // 2)
            return np.ndarray((size, size), complex, ffi.buffer(values)[:], order="F")

    def open_ends(self) -> dict[int, frozenset[int]]:
        """For each terminal that has any, the phases that are open. Both are counted from 0."""
        is_open, handle = lib.Alt_CE_IsOpen, self._handle
        return {
            end: frozenset(k for k in range(self.phase_count) if is_open(handle, end + 1, k + 1))
            for end in range(lib.Alt_CE_Get_NumTerminals(handle))
            if is_open(handle, end + 1, 0)
        }

    def close(self, terminal: int) -> None:
        lib.Alt_CE_Close(self._handle, terminal + 1, 0)

    def drawn_kva(self, terminal: int = 0) -> complex:
        """What flows into it at one terminal, in the last solution."""
        with _doubles(lib.Alt_CE_Get_TotalPowers, self._handle) as values:
            return complex(*values[2 * terminal : 2 * terminal + 2]) if len(values) > 1 else 0j

    def leg_kv(self, rated_kv: float, is_delta: bool) -> float:
        """The engine rates a wye of two or three phases line to line, and all else across the leg."""
        return rated_kv / math.sqrt(3) if self.phase_count in (2, 3) and not is_delta else rated_kv


@cache
def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\s,\[\]()]+", text))


@cache
def _node_numbers(written: str, phase_count: int, conductor_count: int) -> tuple[int, ...]:
    """Conductors with no node written take 1, 2, 3 if they are phases, and ground if not."""
    numbers = [k + 1 if k < phase_count else 0 for k in range(conductor_count)]
    for k, node in enumerate(written.split(".")[:conductor_count] if written else ()):
        numbers[k] = int(node)
    return tuple(numbers)


def _decoded(text: Any) -> str:
    return ffi.string(text).decode(errors="replace") if text else ""


def _strings(getter: Callable[..., None], *arguments: Any) -> list[str]:
    found, counts = ffi.new("char ***"), ffi.new("int32_t[4]")
    getter(found, counts, *arguments)
    texts = [_decoded(text) for text in ffi.unpack(found[0], counts[0])] if counts[0] else []
    lib.DSS_Dispose_PPAnsiChar(found, counts[1])
    return texts


@contextmanager
def _doubles(getter: Callable[..., None], *arguments: Any) -> Iterator[Any]:
    found, counts = ffi.new("double **"), ffi.new("int32_t[4]")
    getter(found, counts, *arguments)
    try:
        yield found[0][0 : counts[0]] if counts[0] else []
    finally:
        lib.DSS_Dispose_PDouble(found)
