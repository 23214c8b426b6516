"""Arrays from the engine's C interface, which hands over whole columns.

Its usual interface looks an object up by name for each value. On a large model that takes many times as long
as compiling it.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from dss_python_backend import ffi, lib

from tieline.grid.arrays import Complexes, Floats

_DOUBLE_BYTES = 8
# The engine fills this buffer again for each call, and makes it larger when it must.
_DOUBLES, _COUNTS = ffi.new("double **"), ffi.new("int32_t[4]")


class StatedBus(NamedTuple):
    base_kv: float = 0.0
    """0 where the script sets none."""
    x: float | None = None
    y: float | None = None


def stated_buses() -> dict[str, StatedBus]:
    """The bases and coordinates that the engine holds."""
    context, names, stated = lib.ctx_Get_Prime(), strings(lib.Circuit_Get_AllBusNames), {}
    for name, bus in zip(names, ffi.unpack(lib.Alt_Bus_GetListPtr(context), len(names)), strict=True):
        x = y = None
        if lib.Alt_Bus_Get_CoordDefined(context, bus):
            x, y = lib.Alt_Bus_Get_X(context, bus), lib.Alt_Bus_Get_Y(context, bus)
        stated[name] = StatedBus(lib.Alt_Bus_Get_kVBase(context, bus) * math.sqrt(3), x, y)
    return stated


def node_volts() -> tuple[list[str], Complexes]:
    """Each node as "bus.number", and its voltage in the last solution."""
    return strings(lib.Circuit_Get_AllNodeNames), doubles(lib.Circuit_Get_AllBusVolts).view(complex)


def lowered(texts: Iterable[Any]) -> list[str]:
    """The engine's strings, decoded all at once."""
    encoded = [ffi.string(text).strip() if text else b"" for text in texts]
    return b"\0".join(encoded).decode(errors="replace").lower().split("\0") if encoded else []


def strings(getter: Callable[..., None], *arguments: Any) -> list[str]:
    found, counts = ffi.new("char ***"), ffi.new("int32_t[4]")
    getter(found, counts, *arguments)
    texts = lowered(ffi.unpack(found[0], counts[0])) if counts[0] else []
    lib.DSS_Dispose_PPAnsiChar(found, counts[1])
    return texts


def doubles(getter: Callable[..., None], *arguments: Any) -> Floats:
    return np.frombuffer(packed(getter, *arguments))


def packed(getter: Callable[..., None], *arguments: Any) -> bytes:
    """The doubles as bytes, which are quick to compare and to join."""
    getter(_DOUBLES, _COUNTS, *arguments)
    return ffi.buffer(_DOUBLES[0], _COUNTS[0] * _DOUBLE_BYTES)[:] if _COUNTS[0] else b""


def unpacked(matrices: list[bytes]) -> Complexes:
    """A stack of the engine's matrices, all of one size."""
    size = math.isqrt(len(matrices[0]) // (2 * _DOUBLE_BYTES))
    return np.frombuffer(b"".join(matrices), complex).reshape(len(matrices), size, size).transpose(0, 2, 1)
