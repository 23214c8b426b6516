"""Sources, loads, generators and shunts."""

import math
from collections.abc import Collection, Iterator, Mapping

from tieline.formats.pandapower.branches import bus_of
from tieline.formats.pandapower.tables import Row, Tables
from tieline.grid.elements import Bus, Generator, Leg, Load, Shunt, ShuntLeg, Source, VoltageResponse

LOAD_TABLES = ("load", "asymmetric_load", "motor", "ward", "xward")
GENERATOR_TABLES = ("sgen", "asymmetric_sgen", "storage", "gen")


class Devices:
    def __init__(self, tables: Tables, buses: Mapping[str, Bus], idle: Collection[str]) -> None:
        self._tables, self._buses, self._idle = tables, buses, idle

    def sources(self) -> Iterator[Source]:
        for row, bus in self._connected("ext_grid", "gen"):
            if row.table == "ext_grid" or row.flag("slack", False):
                yield Source(
                    row.id, bus.id, voltage_pu=row.number("vm_pu"), angle_deg=row.number("va_degree", 0)
                )

    def loads(self) -> Iterator[Load]:
        for row, bus in self._connected(*LOAD_TABLES):
            yield Load(
                row.id, bus.id, _legs(_power_mva(row)), VoltageResponse(_terms(row, "p"), _terms(row, "q"))
            )

    def generators(self) -> Iterator[Generator]:
        for row, bus in self._connected(*GENERATOR_TABLES):
            if not row.flag("slack", False):
                output_mva = -_power_mva(row) if row.table == "storage" else _power_mva(row)
                held_pu = row.number("vm_pu") if row.table == "gen" else None
                yield Generator(row.id, bus.id, _legs(output_mva), voltage_pu=held_pu)

    def shunts(self) -> Iterator[Shunt]:
        for row, bus in self._connected("shunt", "ward", "xward"):
            steps = row.number("step", 1)
            if row.table != "shunt":
                drawn_mva = complex(row.number("pz_mw"), row.number("qz_mvar"))
            elif row.flag("step_dependency_table", False):
                drawn_mva = _power_mva(self._tables.characteristic("shunt_characteristic_table", row, steps))
            else:
                drawn_mva = complex(row.number("p_mw"), row.number("q_mvar")) * steps
            siemens = drawn_mva.conjugate() / row.number("vn_kv", bus.base_kv) ** 2
            yield Shunt(row.id, bus.id, (ShuntLeg("a", siemens),))

    def _connected(self, *tables: str) -> Iterator[tuple[Row, Bus]]:
        for table in tables:
            for row in self._tables.in_service(table):
                if (bus := bus_of(row, "bus", self._buses)).id not in self._idle:
                    yield row, bus


def _power_mva(row: Row) -> complex:
    if row.table.endswith("ward"):
        return complex(row.number("ps_mw"), row.number("qs_mvar"))
    if row.table.startswith("asymmetric"):
        power = sum(complex(row.number(f"p_{phase}_mw"), row.number(f"q_{phase}_mvar")) for phase in "abc")
    elif row.table == "motor":
        p_mw = row.number("pn_mech_mw") * row.number("loading_percent") / row.number("efficiency_percent")
        power = complex(p_mw, p_mw * math.sqrt(max(row.number("cos_phi") ** -2 - 1, 0)))
    else:
        power = complex(row.number("p_mw"), row.number("q_mvar", 0))
    return power * row.number("scaling", 1)


def _legs(power_mva: complex) -> tuple[Leg, ...]:
    return (Leg("a", 1e3 * power_mva.real, 1e3 * power_mva.imag),)


def _terms(row: Row, power: str) -> tuple[tuple[float, float], ...]:
    # Before pandapower 3.1, P and Q shared one pair of columns.
    impedance, current = (
        row.number(f"const_{kind}_{power}_percent", row.number(f"const_{kind}_percent", 0)) / 100
        for kind in "zi"
    )
    terms = ((1 - impedance - current, 0.0), (current, 1.0), (impedance, 2.0))
    return tuple(term for term in terms if term[0])
