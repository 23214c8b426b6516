"""Transformers, in the T model that pandapower uses by default."""

import cmath
import math
from collections.abc import Iterator

from tieline.errors import ModelError
from tieline.formats.pandapower.tables import Row, Tables
from tieline.grid.elements import Branch, Conductor

SIDES = ("hv", "mv", "lv")


def two_winding(row: Row, tables: Tables) -> Branch:
    row = _with_tap_table(row, tables)
    units, rating_mva = row.number("parallel", 1), row.number("sn_mva")
    allowed_mva = rating_mva * units * row.number("df", 1)
    return _branch(
        row.id,
        (row.reference("hv_bus"), row.reference("lv_bus")),
        (_tapped_kv(row, "hv"), _tapped_kv(row, "lv")),
        row.number("shift_degree", 0),
        _short_circuit_pu(row, "") / rating_mva / units,
        _core_mva(row, rating_mva) * units,
        (_amps(allowed_mva, row.number("vn_hv_kv")), _amps(allowed_mva, row.number("vn_lv_kv"))),
    )


def star_bus(row: Row) -> str:
    return f"{row.id}#star"


def three_winding(row: Row, tables: Tables) -> Iterator[Branch]:
    """Three branches that meet at a star bus on the high voltage's base."""
    row = _with_tap_table(row, tables)
    rating_mva = {side: row.number(f"sn_{side}_mva") for side in SIDES}
    # Each test voltage is named for the first side of its pair, and based on the smaller rating.
    hv_mv, mv_lv, lv_hv = (
        _short_circuit_pu(row, f"_{side}") / min(rating_mva[side], rating_mva[other])
        for side, other in zip(SIDES, (*SIDES[1:], "hv"), strict=True)
    )
    half_sum, star, star_kv = (hv_mv + mv_lv + lv_hv) / 2, star_bus(row), row.number("vn_hv_kv")
    ends, kvs = (row.reference("hv_bus"), star), (_tapped_kv(row, "hv"), star_kv)
    core_mva = _core_mva(row, rating_mva["hv"])
    yield _branch(row.id, ends, kvs, 0, half_sum - mv_lv, core_mva, (_amps(rating_mva["hv"], star_kv), 0))
    for side, opposite in (("mv", lv_hv), ("lv", hv_mv)):
        yield _branch(
            f"{row.id}#{side}",
            (star, row.reference(f"{side}_bus")),
            (star_kv, _tapped_kv(row, side)),
            row.number(f"shift_{side}_degree", 0),
            half_sum - opposite,
            0,
            (0, _amps(rating_mva[side], row.number(f"vn_{side}_kv"))),
        )


def _branch(
    name: str,
    ends: tuple[str, str],
    kvs: tuple[complex, complex],
    shift_deg: float,
    z_per_mva: complex,
    core_mva: complex,
    ratings_a: tuple[float, float],
) -> Branch:
    """`z_per_mva` is the impedance on a base of 1 MVA, and `core_mva` the core's admittance on the same."""
    ratio, squared_kv = kvs[0] / kvs[1] * cmath.rect(1, math.radians(shift_deg)), abs(kvs[1]) ** 2
    # The Π that equals a T with the core in its middle.
    widening = 1 + z_per_mva * core_mva / 4
    shunt_s = core_mva / 2 / widening / squared_kv
    return Branch(
        name,
        *ends,
        conductors=(Conductor("a", "a", ratio=ratio),),
        z_ohm=((z_per_mva * widening * squared_kv,),),
        from_shunt_s=((shunt_s / abs(ratio) ** 2,),) if core_mva else (),
        to_shunt_s=((shunt_s,),) if core_mva else (),
        kind="transformer",
        from_rating_a=ratings_a[:1],
        rating_a=ratings_a[1:],
    )


def _short_circuit_pu(row: Row, suffix: str) -> complex:
    whole, resistive = row.number(f"vk{suffix}_percent"), row.number(f"vkr{suffix}_percent")
    if abs(resistive) > abs(whole):
        raise ModelError(f"{row.id}: vkr{suffix}_percent exceeds vk{suffix}_percent")
    return complex(resistive, math.copysign(math.sqrt(whole**2 - resistive**2), whole)) / 100


def _core_mva(row: Row, rating_mva: float) -> complex:
    loss_mw, no_load_mva = row.number("pfe_kw", 0) / 1e3, row.number("i0_percent", 0) / 100 * rating_mva
    return complex(loss_mw, -math.sqrt(max(no_load_mva**2 - loss_mw**2, 0)))


def _amps(mva: float, kv: float) -> float:
    return 1e3 * mva / (math.sqrt(3) * kv)


def _with_tap_table(row: Row, tables: Tables) -> Row:
    if not row.flag("tap_dependency_table", False):
        return row
    entry = tables.characteristic("trafo_characteristic_table", row, row.number("tap_pos"))
    return Row(row.table, row.index, row.cells | {k: v for k, v in entry.cells.items() if v is not None})


def _tapped_kv(row: Row, side: str) -> complex:
    """A winding's rated voltage at its taps. A phase shifter turns it."""
    kv = complex(row.number(f"vn_{side}_kv"))
    for tap in ("tap", "tap2"):
        if row.text(f"{tap}_side") != side:
            continue
        # Before pandapower 3, a flag told the two kinds of tap changer apart.
        older_kind = "Ideal" if row.flag(f"{tap}_phase_shifter", False) else "Ratio"
        kind = row.text(f"{tap}_changer_type") if f"{tap}_changer_type" in row.cells else older_kind
        neutral = row.number(f"{tap}_neutral", 0)
        steps = row.number(f"{tap}_pos", neutral) - neutral
        share = steps * row.number(f"{tap}_step_percent", 0) / 100
        step_angle = math.radians(row.number(f"{tap}_step_degree", 0))
        if tap == "tap" and "voltage_ratio" in row.cells:
            kv *= cmath.rect(row.number("voltage_ratio"), math.radians(row.number("angle_deg", 0)))
        elif kind == "Ideal":
            kv *= cmath.rect(1, steps * step_angle or 2 * cmath.asin(share / 2).real)
        elif kind:
            kv *= 1 + cmath.rect(share, step_angle)
    return kv
