"""Lines, reactors and capacitors, from the admittances that the engine has worked out for them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from tieline.formats.building import as_matrix
from tieline.formats.opendss.circuit import Circuit
from tieline.formats.opendss.element import Element
from tieline.grid.arrays import Complexes
from tieline.grid.elements import GROUND, Branch, Conductor, Matrix, Shunt, ShuntLeg, Switch

_SWITCH_NAME = re.compile(r"(?<![a-z])(?:sw|swt|switch|tie|brk|bkr|breaker|cb|recloser)(?![a-z])|^sw")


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
    operated = {
        control.text("switchedobj"): control.kind != "swtcontrol" or not control.flag("lock")
        for control in circuit.enabled("relay", "recloser", "swtcontrol")
    }
    marked = {line.id for line in lines if line.flag("switch")}
    found, inferred = {}, []
    for line in lines:
        opened = circuit.open_phases[line.id]
        named = bool(_SWITCH_NAME.search(line.name))
        hinted = (named and not line.enabled) if marked else (named or not line.enabled)
        if line.id in marked or line.id in operated or len(opened) == line.phase_count or hinted:
            whole = len(opened) in (0, line.phase_count)
            found[line.id] = Switch(operable=whole and operated.get(line.id, True))
            inferred += [] if line.id in marked or line.id in operated else [line.id]
    circuit.note("Taken for switches by their names or because they are open", inferred)
    unused = [line.id for line in lines if not line.enabled and line.id not in found]
    circuit.note("Disabled lines stay out of service, unless an overlay makes them switches", unused)
    return found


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

    rating_a = max(element.activate().NormalAmps(), 0)
    return Branch(
        id=element.id,
        from_bus=near.bus,
        to_bus=far.bus,
        conductors=tuple(Conductor(near.nodes[k], far.nodes[k]) for k in kept),
        z_ohm=of_kept(np.linalg.inv(series).astype(complex)),
        from_shunt_s=shunt(admittance[:size, :size]),
        to_shunt_s=shunt(admittance[size:, size:]),
        rating_a=(rating_a,) * len(kept),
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
