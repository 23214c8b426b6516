"""Sources, loads and generators."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from tieline.errors import ModelError
from tieline.formats.building import as_matrix
from tieline.formats.opendss.circuit import Circuit
from tieline.formats.opendss.element import Element
from tieline.formats.opendss.transformers import grounding_ohm, phase_first
from tieline.grid.elements import PHASES, Generator, Leg, Load, Shunt, ShuntLeg, Source, VoltageResponse

GENERATORS = ("generator", "pvsystem", "storage")
_POWER, _CURRENT, _IMPEDANCE = ((1.0, 0.0),), ((1.0, 1.0),), ((1.0, 2.0),)
_HOLDS_VOLTAGE = 3


def connected(circuit: Circuit, *kinds: str) -> list[Element]:
    elements = circuit.enabled(*kinds)
    return [element for element in elements if len(circuit.open_phases[element.id]) < element.phase_count]


def source_kv(element: Element) -> float:
    """A source's rated voltage, line to line."""
    return element.number("basekv") * (math.sqrt(3) if element.phase_count == 1 else 1)


def source(element: Element, base_kv: float) -> Source:
    terminal, behind = element.terminals
    size = element.phase_count
    if size not in (1, 3) or any(behind.nodes) or not element.text("sequence").startswith("p"):
        raise ModelError(
            f"{element.id}: a source must be grounded, with one phase or three in positive sequence"
        )
    return Source(
        id=element.id,
        bus=terminal.bus,
        phases=terminal.nodes,
        voltage_pu=element.number("pu") * source_kv(element) / base_kv,
        angle_deg=element.number("angle"),
        z_ohm=as_matrix(np.linalg.inv(element.admittance_s()[:size, :size])),
    )


def load_groundings(circuit: Circuit) -> Iterator[Shunt]:
    for element in connected(circuit, "load"):
        terminal = element.terminals[0]
        neutral = terminal.nodes[-1]
        if neutral and neutral not in PHASES and (z_ohm := grounding_ohm(element)):
            yield Shunt(f"{element.id}#n", terminal.bus, (ShuntLeg(neutral, 1 / z_ohm),))


def loads(circuit: Circuit, wired: Collection[tuple[str, str]]) -> Iterator[Load]:
    """`wired` holds each (bus, node) that a branch or a shunt reaches."""
    solution = circuit.dss.Solution
    growth = (1 + solution.PctGrowth() / 100) ** max(solution.Year() - 1, 0)
    all_impedances = circuit.option("loadmodel").startswith("a")
    for element in connected(circuit, "load"):
        scale = growth * (solution.LoadMult() if element.text("status").startswith("v") else 1)
        kva = complex(element.number("kw"), element.number("kvar")) * scale
        legs, rated_kv = _legs(element, kva, circuit, wired)
        response = VoltageResponse(_IMPEDANCE, _IMPEDANCE) if all_impedances else _load_response(element)
        if solution.Year() and element.text("growth"):
            circuit.note("These grow at the circuit's rate, and not by their own shapes", [element.id])
        if legs:
            customers = int(element.number("numcust")) if element.is_given("numcust") else None
            yield Load(element.id, element.terminals[0].bus, legs, response, rated_kv, customers=customers)


def generators(circuit: Circuit, wired: Collection[tuple[str, str]]) -> Iterator[Generator]:
    for element in connected(circuit, *GENERATORS):
        model = int(element.number("model"))
        legs, rated_kv = _legs(element, _output_kva(element, circuit), circuit, wired)
        response = VoltageResponse(vmin_pu=element.number("vminpu"), vmax_pu=element.number("vmaxpu"))
        unit = Generator(element.id, element.terminals[0].bus, legs, response, rated_kv)
        if model == 2:
            unit = replace(unit, response=VoltageResponse(_IMPEDANCE, _IMPEDANCE))
        elif model == _HOLDS_VOLTAGE and element.kind == "generator":
            least, most = sorted((element.number("minkvar"), element.number("maxkvar")))
            unit = replace(
                unit,
                response=VoltageResponse(),
                voltage_pu=element.number("vpu"),
                voltage_q_kvar=(least, most),
            )
        elif model == 5:
            unit = replace(unit, response=replace(response, q_terms=_IMPEDANCE))
        elif model == 7 or (element.kind != "generator" and element.flag("limitcurrent")):
            unit = replace(unit, response=replace(response, limits_current=True))
        if legs:
            yield unit


def _output_kva(element: Element, circuit: Circuit) -> complex:
    if element.kind == "pvsystem":
        panels = circuit.dss.PVsystems
        panels.Name(element.name)
        return complex(panels.kW(), panels.kvar())
    varies = element.kind == "generator" and element.text("status").startswith("v")
    kva = complex(element.number("kw"), element.number("kvar"))
    return kva * circuit.dss.Solution.GenMult() if varies else kva


def _load_response(element: Element) -> VoltageResponse:
    model = int(element.number("model"))
    if model == 2:
        return VoltageResponse(_IMPEDANCE, _IMPEDANCE)
    p_terms: tuple[tuple[float, float], ...] = _CURRENT if model == 5 else _POWER
    q_terms = _IMPEDANCE if model in (3, 7) else p_terms
    if model == 4:
        p_terms, q_terms = ((1.0, element.number("cvrwatts")),), ((1.0, element.number("cvrvars")),)
    elif model == 8:
        shares = element.numbers("zipv")
        p_terms, q_terms = (tuple(zip(shares[k : k + 3], (2.0, 1.0, 0.0), strict=True)) for k in (0, 3))
    vlow_pu = 0 if model in (6, 7) else element.number("vlowpu")
    band = element.number("vminpu"), element.number("vmaxpu"), vlow_pu
    return VoltageResponse(p_terms, q_terms, *band, rated_at_edges=model in (3, 4))


def _legs(
    element: Element, kva: complex, circuit: Circuit, wired: Collection[tuple[str, str]]
) -> tuple[tuple[Leg, ...], float]:
    """A device's legs, and the rated voltage across each."""
    terminal, count = element.terminals[0], element.phase_count
    nodes, is_delta = terminal.nodes, element.text("conn").startswith(("d", "ll"))
    rated_kv = element.leg_kv(element.number("kv"), is_delta)
    if not is_delta and nodes[-1] and nodes[-1] not in PHASES and (terminal.bus, nodes[-1]) not in wired:
        if count != 3:
            circuit.note("Left out, since nothing connects their neutrals", [element.id])
            return (), rated_kv
        circuit.note("A wye whose neutral floats is taken as the like delta", [element.id])
        nodes, is_delta, rated_kv = nodes[:3], True, rated_kv * math.sqrt(3)
    ends = [(nodes[k], nodes[(k + 1) % len(nodes)] if is_delta else nodes[-1]) for k in range(count)]
    share = kva / count
    legs = tuple(
        Leg(phase, share.real, share.imag, back)
        for k, (phase, back, _) in enumerate(map(phase_first, ends))
        if phase != back and k not in circuit.open_phases[element.id]
    )
    if any(one == other for one, other in ends):
        circuit.note("A leg with both ends on one node draws nothing", [element.id])
    return legs, rated_kv
