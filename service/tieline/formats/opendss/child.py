"""The child process: it compiles the script that it is given, and writes a `Reading` to a file.

The engine keeps global state and can crash on a bad script, so it stays out of the caller's process.
"""

from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from dss import DSSException

from tieline.errors import InputError, ModelError
from tieline.formats.building import blaming, three_wire_buses
from tieline.formats.opendss import buses, controls, devices, lines
from tieline.formats.opendss.circuit import TRANSFORMERS, TWO_TERMINAL, Circuit
from tieline.formats.opendss.engine import Engine, complaint
from tieline.formats.opendss.script import Script
from tieline.formats.opendss.transformers import Transformer
from tieline.formats.reference import Reading
from tieline.grid.network import Network

_MODELLED = {*TWO_TERMINAL, *TRANSFORMERS, *devices.GENERATORS, "vsource", "load", "regcontrol", "capcontrol"}
_PASSIVE = {"monitor", "energymeter", "sensor", "swtcontrol"}
_PROTECTION = {"relay", "recloser", "fuse"}


def read(master: Path, dss: Any) -> Reading:
    script, engine = Script(master), Engine(dss)
    engine.run(script)
    circuit = Circuit(engine)
    if circuit.option("cktmodel").startswith("p"):
        raise ModelError("a positive-sequence circuit is not supported; name the multi-phase one")
    reference, stated = circuit.reference(), buses.stated_buses(circuit)
    _note_what_is_left_out(circuit)
    transformers = {
        unit.id: Transformer(unit, circuit.taps[unit.id], closed=not circuit.open_phases[unit.id])
        for unit in circuit.enabled(*TRANSFORMERS)
    }
    regulators = tuple(controls.regulators(circuit, transformers))

    circuit.close_everything()
    engine.build_admittances()
    switches = lines.switches(circuit)
    plain = circuit.of("line") + circuit.enabled("reactor", "capacitor")
    branches = [lines.series_branch(e, circuit, switches.get(e.id)) for e in plain if not lines.is_shunt(e)]
    branches += [branch for unit in transformers.values() for branch in unit.branches()]
    shunts = [
        shunt for element in plain if lines.is_shunt(element) for shunt in lines.shunts(element, circuit)
    ]
    shunts += devices.load_groundings(circuit)

    feeds = devices.connected(circuit, "vsource")
    base_kv = buses.base_voltages(stated, feeds, transformers.values(), branches)
    circuit.note(
        "A line joins two voltage levels, so check its buses", buses.lines_between_levels(branches, base_kv)
    )
    sources = tuple(devices.source(feed, base_kv[feed.terminals[0].bus]) for feed in feeds)
    nodes = buses.wired_nodes(branches, shunts) | {(s.bus, phase) for s in sources for phase in s.phases}
    loads, generators = tuple(devices.loads(circuit, nodes)), tuple(devices.generators(circuit, nodes))
    nodes |= buses.leg_nodes([*loads, *generators])
    switching = tuple(controls.capacitor_controls(circuit, {b.id for b in branches}, {s.id for s in shunts}))
    three_wire = three_wire_buses(branches, sources, shunts)
    network = Network(
        name=dss.Circuit.Name(),
        buses=tuple(buses.buses(nodes, stated, base_kv, script.coordinates, three_wire, circuit)),
        branches=tuple(branches),
        sources=sources,
        loads=loads,
        generators=generators,
        shunts=tuple(shunts),
        regulators=regulators,
        capacitor_controls=switching,
        notes=tuple(dict.fromkeys([*script.notes, *engine.notes, *circuit.notes()])),
    )
    return Reading(network, reference)


def _note_what_is_left_out(circuit: Circuit) -> None:
    for element in circuit.elements.values():
        if not element.enabled or element.kind in _MODELLED | _PASSIVE:
            continue
        if element.kind in _PROTECTION:
            circuit.note("Protection keeps its state, and its settings are not checked", [element.id])
        elif element.kind.endswith(("control", "controller", "dispatcher")):
            circuit.note(controls.HELD, [element.id])
        else:
            kva = element.drawn_kva()
            drawn = f"{element.id} ({kva.real:.1f} kW, {kva.imag:.1f} kvar)"
            circuit.note("Not modelled, so the power that they draw as given is missing", [drawn])


def main(master: Path, answer: Path) -> int:
    try:
        with blaming(master):
            try:
                answer.write_bytes(read(master, opendssdirect.dss).to_json())
            except (DSSException, np.linalg.LinAlgError) as error:
                raise ModelError(f"OpenDSS cannot solve it: {complaint(error)}") from None
    except InputError as error:
        answer.write_text(str(error).removeprefix(f"{master}: "), encoding="utf-8", errors="replace")
        return 2
    return 0
