"""Lines, reactors and capacitors, from the admittances that the engine has worked out for them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from tieline.formats.building import as_matrix
from tieline.formats.opendss.circuit import Circuit
from tieline.formats.opendss.element import Element
from tieline.grid.arrays import Complexes
from tieline.grid.elements import GROUND, Branch, Conductor, Matrix, Shunt, ShuntLeg, Switch

_SWITCH_NAME = re.compile(r"(?<![a-z])(?:sw|swt|switch|tie|brk|bkr|breaker|cb|recloser)(?![a-z])|^sw")
_DEFAULT_NORMAL_A, _DEFAULT_EMERGENCY_A = 400, 600


def is_shunt(element: Element) -> bool:
    near, *far = element.terminals
    at_one_bus = not far or far[0].bus == near.bus
    return element.kind != "line" and (at_one_bus or not any(far[0].nodes))


def switches(circuit: Circuit) -> dict[str, Switch]:
    """The lines that are switches.

    A line is one if it is marked so, a control operates it, or the script opens it. Its name counts too if it
    is disabled. In a model that marks no switch, a name or being disabled is enough.
    """
    lines = circuit.of("line")
    operated: dict[str, Switch] = {}
    for control in circuit.enabled("swtcontrol", "recloser", "relay"):
        name = control.text("switchedobj")
        operated[name] = _under(control, operated.get(name, Switch()))
    fused = {fuse.text("switchedobj") for fuse in circuit.enabled("fuse")}
    marked = {line.id for line in lines if line.flag("switch")}
    found, inferred = {}, []
    for line in lines:
        opened = circuit.open_phases[line.id]
        named = bool(_SWITCH_NAME.search(line.name))
        hinted = (named and not line.enabled) if marked else (named or not line.enabled)
        if line.id in marked or line.id in operated or len(opened) == line.phase_count or hinted:
            plain = (
                Switch(operable=line.id in marked or hinted, kind="fuse") if line.id in fused else Switch()
            )
            switch = operated.get(line.id, plain)
            found[line.id] = (
                switch if len(opened) in (0, line.phase_count) else replace(switch, operable=False)
            )
            inferred += [] if line.id in marked or line.id in operated or line.id in fused else [line.id]
    circuit.note("Taken for switches by their names or because they are open", inferred)
    unused = [line.id for line in lines if not line.enabled and line.id not in found]
    circuit.note("Disabled lines stay out of service, unless an overlay makes them switches", unused)
    return found


def _under(control: Element, switch: Switch) -> Switch:
    """The switch as a control that operates it makes it."""
    if control.kind == "swtcontrol":
        return replace(switch, operable=switch.operable and not control.flag("lock"))
    switch = replace(switch, kind="breaker" if control.kind == "relay" else "recloser")
    if control.kind == "relay" and not control.text("type").startswith(("c", "do")):
        return switch
    # The engine's default of 1 multiplies a curve that is drawn in amperes, and is no pickup.
    phase_a, earth_a = (
        amps if (amps := control.number(key)) > 1 else None for key in ("phasetrip", "groundtrip")
    )
    return replace(
        switch, pickup_a=phase_a or switch.pickup_a, earth_pickup_a=earth_a or switch.earth_pickup_a
    )


def _ratings(element: Element, circuit: Circuit) -> tuple[float, float]:
    """Its normal rating in amperes, and its emergency rating as a multiple of that."""
    held = element.activate()
    normal_a, emergency_a = held.NormalAmps(), held.EmergAmps()
    # The engine rates a reactor or capacitor by its kvar, for which it has a default.
    if normal_a <= 0 or not (
        element.kind == "line" or element.is_given("normamps") or element.is_given("kvar")
    ):
        return 0, 1
    if emergency_a == _DEFAULT_EMERGENCY_A and normal_a != _DEFAULT_NORMAL_A:
        code = element.text("linecode") if element.kind == "line" else ""
        if not (circuit.linecode_gives(code, "emergamps") if code else element.is_given("emergamps")):
            return normal_a, 1
    return normal_a, max(emergency_a / normal_a, 1)


def series_branch(element: Element, circuit: Circuit, switch: Switch | None) -> Branch:
    near, far = element.terminals
    size, opened = len(near.nodes), circuit.open_phases[element.id]
    admittance = element.admittance_s()
    series = -admittance[:size, size:]
    partly_open = 0 < len(opened) < element.phase_count
    kept = [k for k in range(size) if not (partly_open and k in opened)]
    circuit.note("Conductors that are open on their own stay open", [element.id] if partly_open else [])

    def of_kept(matrix: Complexes) -> Matrix:
        return as_matrix(matrix[np.ix_(kept, kept)] if partly_open else matrix)

    def shunt(own: Complexes) -> Matrix:
        # What is left of a large series admittance after the subtraction is rounding.
        rest = np.where(np.abs(own - series) > 1e-13 * np.abs(series).max(), own - series, 0)
        return of_kept(1j * rest.imag) if rest.imag.any() else ()

    rating_a, emergency_loading = _ratings(element, circuit)
    return Branch(
        id=element.id,
        from_bus=near.bus,
        to_bus=far.bus,
        conductors=tuple(Conductor(near.nodes[k], far.nodes[k]) for k in kept),
        z_ohm=of_kept(np.linalg.inv(series).astype(complex)),
        from_shunt_s=shunt(admittance[:size, :size]),
        to_shunt_s=shunt(admittance[size:, size:]),
        rating_a=(rating_a,) * len(kept),
        emergency_loading=emergency_loading,
        switch=switch,
        closed=element.enabled and (partly_open or not opened),
    )


def shunts(element: Element, circuit: Circuit) -> Iterator[Shunt]:
    """The element as a shunt, or as one for each step of a capacitor bank."""
    nodes = [node for terminal in element.terminals for node in terminal.nodes]
    legs = list(_legs(nodes, element.admittance_s()))
    states = circuit.capacitor_steps.get(element.id, [not circuit.open_phases[element.id]])
    sizes = element.numbers("cuf") if len(states) > 1 else [1.0]
    for name, size, is_on in zip(step_ids(element.id, len(states)), sizes, states, strict=True):
        share = size / sum(sizes)
        step = tuple(ShuntLeg(leg.phase, leg.admittance_s * share, leg.return_phase) for leg in legs)
        yield Shunt(name, element.terminals[0].bus, step, is_on)


def step_ids(capacitor: str, step_count: int) -> list[str]:
    return [capacitor if step == 1 else f"{capacitor}#{step}" for step in range(1, step_count + 1)]


def _legs(nodes: Sequence[str], admittance: Complexes) -> Iterator[ShuntLeg]:
    """Any symmetric admittance matrix is a set of legs, one between each two nodes."""
    between: dict[tuple[str, str], complex] = defaultdict(complex)
    for (row, one), (column, other) in combinations(enumerate(nodes), 2):
        if one != other:
            between[(one, other) if one else (other, one)] -= admittance[row, column]
    for row, node in enumerate(nodes):
        if node:
            between[node, GROUND] += admittance[row].sum()
    noise = 1e-9 * np.abs(admittance).max()
    for (phase, back), siemens in between.items():
        if abs(siemens) > noise:
            yield ShuntLeg(phase, complex(siemens), back)
