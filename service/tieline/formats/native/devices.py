"""Loads, generators and shunts of a network file."""

import math

from tieline.errors import ModelError
from tieline.formats.native.schema import DeviceTable, GeneratorTable, LoadTable, ShuntTable
from tieline.grid.model.elements import (
    GROUND,
    Bus,
    DispatchRange,
    Generator,
    Leg,
    Load,
    Shunt,
    ShuntLeg,
    VoltageResponse,
)


def load(name: str, table: LoadTable, bus: Bus, balanced: bool) -> Load:
    q_kvar = table.q_kvar or [0.0]
    if table.power_factor is not None:
        if table.q_kvar or not table.power_factor:
            raise ModelError("give q_kvar or a power_factor other than 0, and not both")
        q_kvar = [p_kw * math.tan(math.acos(table.power_factor)) for p_kw in table.p_kw]
    legs = _legs(table, bus, balanced, table.p_kw, q_kvar)
    terms = ((1.0, table.exponent),)
    return Load(
        id=name,
        bus=bus.id,
        legs=tuple(leg for leg in legs if leg.p_kw or leg.q_kvar) or legs,
        response=VoltageResponse(terms, terms),
        priority=table.priority,
        core_loss_kw=table.core_loss_kw,
        winding_r_ohm=table.winding_r_ohm,
        customers=table.customers,
    )


def generator(name: str, table: GeneratorTable, bus: Bus, balanced: bool) -> Generator:
    limits = table.dispatch_changes()
    if limits and "p_max_kw" not in limits:
        raise ModelError("a dispatch range or a price needs p_max_kw")
    return Generator(
        id=name,
        bus=bus.id,
        legs=_legs(table, bus, balanced, table.p_kw, table.q_kvar),
        dispatch=DispatchRange(**limits) if limits else None,
        voltage_pu=table.voltage_pu,
        **table.plant_changes(),
    )


def shunt(name: str, table: ShuntTable, bus: Bus, balanced: bool) -> Shunt:
    legs = []
    for leg in _legs(table, bus, balanced, [0.0], table.q_kvar):
        squared_kv = bus.base_kv**2 / (1 if balanced or leg.return_phase else 3)
        legs.append(ShuntLeg(leg.phase, 1e-3j * leg.q_kvar / squared_kv, leg.return_phase))
    return Shunt(name, bus.id, tuple(legs), table.on)


def _legs(
    table: DeviceTable, bus: Bus, balanced: bool, p_kw: list[float], q_kvar: list[float]
) -> tuple[Leg, ...]:
    phases = list(table.phases or bus.phases)
    if balanced or table.connection == "wye":
        ends = [(phase, GROUND) for phase in phases]
    elif len(phases) == 1:
        raise ModelError("a delta connection needs two or three phases")
    else:
        ends = list(zip(phases, phases[1:] + phases[:1], strict=True))[: 3 if len(phases) == 3 else 1]
    return tuple(
        Leg(phase, p, q, return_phase)
        for (phase, return_phase), p, q in zip(
            ends, _shares(p_kw, len(ends), "p_kw"), _shares(q_kvar, len(ends), "q_kvar"), strict=True
        )
    )


def _shares(values: list[float], count: int, key: str) -> list[float]:
    if len(values) == 1:
        return [values[0] / count] * count
    if len(values) != count:
        raise ModelError(f"{key} has {len(values)} values; give one total, or {count}, one for each phase")
    return values
