"""Reading a pandapower network. Buses go by their index, and the rest by table and index: "switch.14"."""

import cmath
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from tieline.errors import ModelError, TielineError
from tieline.formats.building import some
from tieline.formats.pandapower.branches import read_branches
from tieline.formats.pandapower.devices import GENERATOR_TABLES, LOAD_TABLES, Devices
from tieline.formats.pandapower.tables import Row, Tables, point
from tieline.formats.reference import Reference
from tieline.formats.text import read_text
from tieline.grid.elements import Bus
from tieline.grid.network import Network

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch")
_MODELLED = ("bus", *_BRANCH_TABLES, *LOAD_TABLES, *GENERATOR_TABLES, "ext_grid", "shunt")
# What pandapower writes for a bus with no voltage limit.
_NO_VMAX_PU = 2


def read_pandapower(path: Path) -> Network:
    tables = Tables(path)
    places = {row.index: (row.number("x", 0), row.number("y", 0)) for row in tables.rows("bus_geodata")}
    buses = {row.index: _bus(row, places) for row in tables.rows("bus")}
    idle = {row.index for row in tables.rows("bus") if not row.flag("in_service", True)}
    branches = read_branches(tables, buses, idle)
    devices = Devices(tables, buses, idle)
    return Network(
        name=path.stem,
        buses=tuple(buses.values()),
        branches=tuple(branches),
        sources=tuple(devices.sources()),
        loads=tuple(devices.loads()),
        generators=tuple(devices.generators()),
        shunts=tuple(devices.shunts()),
        balanced=True,
        aliases=_aliases(tables),
        notes=tuple(_notes(tables)),
    )


def solve_in_pandapower(path: Path) -> Reference | None:
    """pandapower's own solution, if it finds one."""
    try:
        import pandapower
    except ImportError:
        raise TielineError("comparing with pandapower needs it: pip install -e '.[pandapower]'") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            net = pandapower.from_json_string(read_text(path), convert=True)
            pandapower.runpp(net, numba=False)
    except pandapower.LoadflowNotConverged:
        return None
    except Exception as error:
        raise ModelError(f"{path}: pandapower fails on it: {' '.join(str(error).split())}") from None
    loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in _BRANCH_TABLES if table != "switch")
    loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    solved = net.res_bus.join(net.bus.vn_kv).dropna(subset="vm_pu")
    volts = {
        str(bus.Index): {
            "a": cmath.rect(bus.vm_pu * bus.vn_kv * 1e3 / math.sqrt(3), math.radians(bus.va_degree))
        }
        for bus in solved.itertuples()
    }
    loading_pct = {
        f"{table}.{index}": float(pct)
        for table in ("line", "trafo", "trafo3w")
        for index, pct in net[f"res_{table}"].loading_percent.items()
        if math.isfinite(pct)
    }
    return Reference("pandapower", 1e3 * float(loss_mw), volts, loading_pct)


def _bus(row: Row, places: Mapping[str, tuple[float, float]]) -> Bus:
    x, y = point(row.cells.get("geo")) or places.get(row.index) or (None, None)
    vmin_pu, vmax_pu = row.number("min_vm_pu", 0), row.number("max_vm_pu", _NO_VMAX_PU)
    return Bus(
        row.index,
        row.number("vn_kv"),
        vmin_pu=vmin_pu or None,
        vmax_pu=vmax_pu if 0 < vmax_pu < _NO_VMAX_PU else None,
        x=x,
        y=y,
    )


def _aliases(tables: Tables) -> dict[str, str]:
    """The name of each element, if no other has it and it cannot be taken for an id."""
    rows = [row for table in _MODELLED for row in tables.rows(table)]
    uses = Counter(name.casefold() for row in rows for name in (row.text("name"), row.id))
    return {
        name: row.index if row.table == "bus" else row.id
        for row in rows
        if (name := row.text("name")) and uses[name.casefold()] == 1 and not name.isdigit()
    }


def _notes(tables: Tables) -> Iterator[str]:
    if not any(tables.rows("switch")):
        yield "The model has no switches, so every line is taken for one, open if it is out of service."
    if controllers := [row.id for row in tables.in_service("controller")]:
        yield f"Controllers are not run, so taps and set points stay as saved: {some(controllers)}."
    if wards := [row.id for row in tables.in_service("xward")]:
        yield f"These hold no voltage, so the reactive power for that is missing: {some(wards)}."
    for table in tables.names():
        if table not in (*_MODELLED, "controller") and not table.startswith("res_"):
            running = [row.id for row in tables.in_service(table) if "in_service" in row.cells]
            if running:
                yield f"Not modelled, so the power that they carry is missing: {some(running)}."
