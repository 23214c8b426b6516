"""The buses that a circuit's elements reach, and their base voltages."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache

from tieline.formats.building import spread
from tieline.formats.opendss.c_interface import StatedBus
from tieline.formats.opendss.circuit import CompiledScript
from tieline.formats.opendss.transformers import Transformer, Winding
from tieline.grid.model.elements import GROUND, Branch, Bus, Generator, Load, Shunt, Source, is_phase

# A base from the script that lies further than this factor from the equipment's rating is a wrong guess.
_LIKELY_FACTOR = 1.25
_OTHER_LEVEL_FACTOR = 1.5


Nodes = defaultdict[str, set[str]]
"""By bus."""


def wired_nodes(branches: Iterable[Branch], shunts: Iterable[Shunt], sources: Iterable[Source]) -> Nodes:
    nodes: Nodes = defaultdict(set)
    # Thousands of branches share one tuple of conductors.
    ends: dict[int, tuple[set[str], set[str]]] = {}
    for branch in branches:
        if id(wires := branch.conductors) not in ends:
            at_from = {node for wire in wires for node in (wire.from_phase, wire.from_return)}
            ends[id(wires)] = at_from, {node for wire in wires for node in (wire.to_phase, wire.to_return)}
        at_from, at_to = ends[id(wires)]
        nodes[branch.from_bus] |= at_from
        nodes[branch.to_bus] |= at_to
    for source in sources:
        nodes[source.bus] |= {*source.phases, source.neutral}
    add_nodes_of(shunts, nodes)
    return nodes


def add_nodes_of(devices: Iterable[Load | Generator | Shunt], nodes: Nodes) -> None:
    for device in devices:
        for leg in device.legs:
            nodes[device.bus].update((leg.phase, leg.return_phase))


def base_voltages(
    stated: Mapping[str, StatedBus],
    at_sources: Mapping[str, float],
    transformers: Iterable[Transformer],
    branches: Sequence[Branch],
) -> dict[str, float]:
    """The script's bases where they are likely, else the ratings of the sources and windings.

    The engine guesses a base from a solution, so it is wrong behind an open switch, and where the script's
    list of bases lacks a level.
    """
    at_windings: dict[str, float] = {}
    for unit in transformers:
        for winding in unit.windings:
            at_windings.setdefault(winding.bus, _rated_kv(winding))
        if unit.star_bus:
            at_windings[unit.star_bus] = unit.windings[0].rated_v * math.sqrt(3) / 1e3
    lines = [branch for branch in branches if branch.kind == "line"]
    links = [(line.from_bus, line.to_bus) for line in lines]
    # Closed lines go first, so that an open one that is wrongly connected gives no feeder its base.
    closed_links = [(line.from_bus, line.to_bus) for line in lines if line.closed]
    rated = spread(at_windings, closed_links) | spread(at_sources, closed_links)
    rated = spread(rated, _unsettled(links, rated))
    given = {name: bus.base_kv for name, bus in stated.items() if bus.base_kv}
    likely = {
        name: kv
        for name, kv in given.items()
        if 1 / _LIKELY_FACTOR < kv / rated.get(name, kv) < _LIKELY_FACTOR
    }
    links = [ends for ends in links if _are_alike(*(rated.get(bus) for bus in ends))]
    return defaultdict(lambda: min(at_sources.values()), rated | spread(likely, _unsettled(links, likely)))


def _unsettled(links: Iterable[tuple[str, str]], known: Collection[str]) -> list[tuple[str, str]]:
    return [(one, other) for one, other in links if one not in known or other not in known]


def lines_between_levels(branches: Iterable[Branch], base_kv: Mapping[str, float]) -> list[str]:
    return [
        b.id for b in branches if b.kind == "line" and not _are_alike(base_kv[b.from_bus], base_kv[b.to_bus])
    ]


def _are_alike(one_kv: float | None, other_kv: float | None) -> bool:
    return not (one_kv and other_kv) or 1 / _OTHER_LEVEL_FACTOR < one_kv / other_kv < _OTHER_LEVEL_FACTOR


def buses(
    nodes: Nodes,
    base_kv: Mapping[str, float],
    coordinates: Mapping[str, tuple[float, float]],
    three_wire: Collection[str],
    circuit: CompiledScript,
) -> Iterator[Bus]:
    # The engine's own defaults are ours too, and no limits that a user has set.
    low_pu, high_pu = circuit.dss.Settings.NormVminpu(), circuit.dss.Settings.NormVmaxpu()
    vmin_pu, vmax_pu = None if low_pu == 0.95 else low_pu, None if high_pu == 1.05 else high_pu
    stated, unstated = circuit.stated_buses, StatedBus()
    for name in [*filter(nodes.__contains__, stated), *sorted(nodes.keys() - stated)]:
        x, y = coordinates.get(circuit.wiring.written_bus.get(name, name)) or stated.get(name, unstated)[1:]
        yield Bus(
            id=name,
            base_kv=base_kv[name],
            phases=_phases(frozenset(nodes[name])),
            vmin_pu=vmin_pu,
            vmax_pu=vmax_pu,
            three_wire=name in three_wire,
            internal=name.endswith("#star"),
            x=x,
            y=y,
        )


@cache
def _phases(nodes: frozenset[str]) -> tuple[str, ...]:
    return tuple(sorted(nodes - {GROUND})) or ("n",)


def _rated_kv(winding: Winding) -> float:
    between_phases = all(map(is_phase, winding.ends[0]))
    return winding.rated_v / 1e3 * (1 if between_phases else math.sqrt(3))
