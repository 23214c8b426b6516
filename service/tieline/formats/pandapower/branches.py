"""Lines, impedances and switches. A switch on a line or transformer is a branch of its own."""

import math
from collections.abc import Collection, Iterator, Mapping, MutableMapping
from dataclasses import replace

from tieline.errors import ModelError
from tieline.formats.pandapower import transformers
from tieline.formats.pandapower.tables import Row, Tables
from tieline.grid.elements import Branch, Bus, Conductor, Switch, SwitchKind

_WIRE = (Conductor("a", "a"),)
_SWITCHED_TABLE = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SWITCH_R_OVER_X = 2
_SWITCH_KINDS: dict[str, SwitchKind] = {"cb": "breaker", "ds": "disconnector", "fuse": "fuse"}


def read_branches(tables: Tables, buses: MutableMapping[str, Bus], idle: Collection[str]) -> list[Branch]:
    """Every branch. The buses inside transformers and behind switches are added to `buses`.

    `idle` names the buses that are out of service.
    """
    switch_rows = list(tables.rows("switch"))
    branches = {}
    for row, parts in _elements(tables, buses):
        for branch in parts:
            if branch.id in branches:
                raise ModelError(f"{branch.id} is defined twice")
            reachable = branch.from_bus not in idle and branch.to_bus not in idle
            switch = Switch() if row.table == "line" and reachable and not switch_rows else None
            branches[branch.id] = replace(
                branch, closed=reachable and row.flag("in_service", True), switch=switch
            )
    as_given = dict(branches)
    switches = [_switch(row, branches, as_given, buses, idle) for row in switch_rows]
    return [*branches.values(), *switches]


def bus_of(row: Row, column: str, buses: Mapping[str, Bus]) -> Bus:
    if row.reference(column) not in buses:
        raise ModelError(f"{row.id}: its {column} {row.reference(column)} is not in the bus table")
    return buses[row.reference(column)]


def _elements(tables: Tables, buses: MutableMapping[str, Bus]) -> Iterator[tuple[Row, list[Branch]]]:
    for row in tables.rows("line"):
        yield row, [_line(row, buses, tables.settings.number("f_hz", 50))]
    for row in tables.rows("impedance"):
        yield row, [_impedance(row, buses)]
    for row in tables.rows("trafo"):
        yield row, [transformers.two_winding(row, tables)]
    for row in tables.rows("trafo3w"):
        star = transformers.star_bus(row)
        buses[star] = replace(bus_of(row, "hv_bus", buses), id=star, internal=True)
        yield row, list(transformers.three_winding(row, tables))


def _line(row: Row, buses: Mapping[str, Bus], frequency_hz: float) -> Branch:
    start, end = bus_of(row, "from_bus", buses), bus_of(row, "to_bus", buses)
    if start.base_kv != end.base_kv:
        raise ModelError(f"{row.id}: a line cannot join {start.base_kv:g} kV to {end.base_kv:g} kV")
    length_km, circuits = row.number("length_km"), row.number("parallel", 1)
    charging_s = 2e-9 * math.pi * frequency_hz * row.number("c_nf_per_km", 0)
    half_shunt_s = complex(1e-6 * row.number("g_us_per_km", 0), charging_s) * length_km * circuits / 2
    return Branch(
        row.id,
        start.id,
        end.id,
        _WIRE,
        z_ohm=((complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length_km / circuits,),),
        from_shunt_s=((half_shunt_s,),),
        to_shunt_s=((half_shunt_s,),),
        rating_a=(1e3 * row.number("max_i_ka", 0) * row.number("df", 1) * circuits,),
    )


def _impedance(row: Row, buses: Mapping[str, Bus]) -> Branch:
    start, end = bus_of(row, "from_bus", buses), bus_of(row, "to_bus", buses)
    forward, back = (complex(row.number(f"r{way}_pu"), row.number(f"x{way}_pu")) for way in ("ft", "tf"))
    if abs(forward - back) > 1e-9 * abs(forward):
        raise ModelError(f"{row.id}: an impedance that differs by direction is not supported")
    from_ohm, to_ohm = (bus.base_kv**2 / row.number("sn_mva") for bus in (start, end))
    return Branch(
        row.id,
        start.id,
        end.id,
        (Conductor("a", "a", ratio=complex(start.base_kv / end.base_kv)),),
        z_ohm=((forward * to_ohm,),),
        from_shunt_s=((complex(row.number("gf_pu", 0), row.number("bf_pu", 0)) / from_ohm,),),
        to_shunt_s=((complex(row.number("gt_pu", 0), row.number("bt_pu", 0)) / to_ohm,),),
        kind="line" if start.base_kv == end.base_kv else "transformer",
    )


def _switch(
    row: Row,
    branches: MutableMapping[str, Branch],
    as_given: Mapping[str, Branch],
    buses: MutableMapping[str, Bus],
    idle: Collection[str],
) -> Branch:
    """A switch on an element moves that element's end to a bus of its own."""
    bus, z_ohm = bus_of(row, "bus", buses), 0j
    if row.text("et") == "b":
        near, far = bus.id, bus_of(row, "element", buses).id
        usable = near not in idle and far not in idle
        z_ohm = row.number("z_ohm", 0) * complex(_SWITCH_R_OVER_X, 1) / math.hypot(_SWITCH_R_OVER_X, 1)
    else:
        element = f"{_SWITCHED_TABLE.get(row.text('et'), row.text('et'))}.{row.reference('element')}"
        parts = (as_given.get(name) for name in (element, f"{element}#mv", f"{element}#lv"))
        part = next((part for part in parts if part and bus.id in (part.from_bus, part.to_bus)), None)
        if part is None:
            raise ModelError(f"{row.id}: no {element} ends at its bus {bus.id}")
        branch, far, usable = branches[part.id], f"{row.id}#side", part.closed
        buses[far] = replace(bus, id=far, internal=True)
        if bus.id == part.from_bus:
            near, branches[part.id] = branch.from_bus, replace(branch, from_bus=far)
        else:
            near, branches[part.id] = branch.to_bus, replace(branch, to_bus=far)
    return Branch(
        row.id,
        near,
        far,
        _WIRE,
        z_ohm=((z_ohm,),),
        rating_a=(1e3 * row.number("in_ka", 0),),
        switch=Switch(operable=usable, kind=_switch_kind(row)),
        closed=row.flag("closed", True) and (usable or row.text("et") != "b"),
    )


def _switch_kind(row: Row) -> SwitchKind:
    """pandapower's protection module adds the relay to a breaker's type, as in "CB_DTOC"."""
    return _SWITCH_KINDS.get(row.text("type").lower().partition("_")[0], "load_break")
