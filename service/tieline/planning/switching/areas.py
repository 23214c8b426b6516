"""The parts of a network that cannot affect each other while certain switches are operated.

Parts meet only at buses that an ideal source holds, or not at all. A long plan on a large network is ordered
and replayed part by part, which gives the same figures in a time that grows with the network, not its square.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tieline.grid.arrays import Bools, Ints
from tieline.grid.controls import Positions
from tieline.grid.flow import Flow
from tieline.grid.limits import Limits
from tieline.grid.network import Network
from tieline.grid.powers import Powers
from tieline.grid.topology import components
from tieline.planning.inputs.flows import Flows
from tieline.planning.inputs.situation import Situation, assess
from tieline.planning.inputs.snapshot import Snapshot

_Element = TypeVar("_Element")

# Operations times unknowns. Below this, building the parts takes longer than it saves.
_WORTH_SPLITTING = 300_000


class Area:
    """A part, as a situation of its own. Its arrays give the positions of its elements in the whole."""

    def __init__(self, whole: Situation, own_buses: Bools, branches: Ints) -> None:
        network, grid = whole.grid.network, whole.grid
        self.branches = branches
        self._load_legs = np.flatnonzero(own_buses[grid.loads.ports.bus])
        self._unit_legs = np.flatnonzero(own_buses[grid.generators.ports.bus])
        buses = np.union1d(
            np.flatnonzero(own_buses), [grid.topology.from_bus[branches], grid.topology.to_bus[branches]]
        )
        own_branches = [network.branches[k] for k in branches.tolist()]
        names = {branch.id for branch in own_branches}
        self._regulators = [k for k, regulator in enumerate(network.regulators) if regulator.branch in names]
        self._shunts = [
            k for k, shunt in enumerate(network.shunts) if own_buses[grid.nodes.bus_number[shunt.bus]]
        ]
        shunt_names = {network.shunts[k].id for k in self._shunts}
        part = Network(
            network.name,
            # A source's bus that is only borrowed is judged where it belongs.
            tuple(
                network.buses[k] if own_buses[k] else replace(network.buses[k], internal=True)
                for k in buses.astype(int).tolist()
            ),
            tuple(own_branches),
            _pick(network.sources, np.flatnonzero(np.isin(grid.topology.source_bus, buses))),
            _pick(network.loads, np.unique(grid.loads.owner[self._load_legs])),
            _pick(network.generators, np.unique(grid.generators.owner[self._unit_legs])),
            _pick(network.shunts, self._shunts),
            _pick(network.regulators, self._regulators),
            tuple(control for control in network.capacitor_controls if control.shunt in shunt_names),
            network.balanced,
        )
        reports = {
            network.branches[k].id: replace(report, operated_at=None)
            for k, report in whole.switches.reports.items()
            if network.branches[k].id in names
        }
        settings = whole.settings.model_copy(
            update={"objective": "loss", "balance_weight_kw": 0, "balance_branches": (), "rank_by": "load"}
        )
        period = replace(whole.outlook.periods[0], powers=self.share_of(whole.powers))
        own = assess(
            Snapshot(part, whole.snapshot.time, settings, reports),
            replace(whole.outlook, network=part, periods=(period,)),
        )
        monitored = own_buses[grid.monitored.ports.bus]
        sources = len(network.branches) + np.flatnonzero(np.isin(grid.topology.source_bus, buses))
        wires = np.isin(grid.conductors.owner, np.append(branches, sources))
        limits, bounds = (
            Limits(each.vmin_pu[monitored], each.vmax_pu[monitored], each.loading[wires])
            for each in (whole.limits, whole.bounds)
        )
        switches = replace(own.switches, operable=whole.switches.operable[branches])
        self.situation = replace(own, switches=switches, limits=limits, bounds=bounds)

    def share_of(self, powers: Powers) -> Powers:
        loads, units = self._load_legs, self._unit_legs
        return Powers(
            powers.load_kva[loads],
            powers.generation_kva[units],
            powers.available_kw[units],
            powers.running[units],
        )

    def write_into(self, whole: Positions, own: Positions) -> None:
        whole.taps[self._regulators], whole.in_reverse[self._regulators] = own.taps, own.in_reverse
        whole.shunt_on[self._shunts] = own.shunt_on


class Areas:
    """Splits a situation, and keeps the parts so that their flows are solved once."""

    def __init__(self, whole: Situation) -> None:
        self._whole = whole
        self._built: dict[bytes, Area] = {}

    def around(self, operated: Bools) -> list[Area]:
        """Parts that cover the network: one for each group of `operated` switches, and one for the rest.

        Empty where splitting would not pay, or cannot be done.
        """
        whole, topology = self._whole, self._whole.grid.topology
        present = whole.present
        if present is None or whole.faults.are_active or whole.work.are_active or not present.live.all():
            return []
        if operated.sum() * whole.grid.equations.size < _WORTH_SPLITTING:
            return []
        held = np.zeros(len(topology.block), dtype=bool)
        held[topology.source_bus] = [
            not np.any(source.z_ohm) and set(source.phases) == set(whole.grid.network.buses[bus].phases)
            for source, bus in zip(whole.grid.network.sources, topology.source_bus, strict=True)
        ]
        tails, heads, joined = topology.from_bus, topology.to_bus, whole.switches.closed | operated
        watchers, watched = self._control_links()
        held[watchers] = held[watched] = False
        joins = joined & ~held[tails] & ~held[heads]
        label = components(len(held), np.append(tails[joins], watchers), np.append(heads[joins], watched))
        branch_label = np.where(held[tails], label[heads], label[tails])
        inside = joined | held[tails] | held[heads] | (label[tails] == label[heads])
        groups = np.unique(branch_label[operated])
        rest = ~np.isin(label, groups)
        parts = [(label == group, inside & (branch_label == group)) for group in groups]
        if rest.any():
            parts.append((rest, inside & ~np.isin(branch_label, groups)))
        return [self._area(buses, branches) for buses, branches in parts] if len(groups) > 1 else []

    def end_flow(self, closed: Bools, powers: Powers, ends: list[tuple[Area, Flow]]) -> Flow | None:
        """The flow of the whole network, with its controls where the parts left them."""
        present = self._whole.present
        assert present is not None
        positions = Positions(*(np.copy(part) for part in vars(present.positions).values()))
        for area, end in ends:
            area.write_into(positions, end.positions)
        return Flows(self._whole.grid).of(closed, powers, replace(present, positions=positions))

    def _area(self, buses: Bools, branches: Bools) -> Area:
        key = np.packbits(np.append(buses, branches)).tobytes()
        if key not in self._built:
            self._built[key] = Area(self._whole, buses, np.flatnonzero(branches))
        return self._built[key]

    def _control_links(self) -> tuple[Ints, Ints]:
        """Pairs of buses that a control ties together, because it measures at one and acts at the other."""
        network, number = self._whole.grid.network, self._whole.grid.nodes.bus_number
        ends = {branch.id: [branch.from_bus, branch.to_bus] for branch in network.branches}
        at_bus = {shunt.id: shunt.bus for shunt in network.shunts}
        tied: dict[str, list[str]] = defaultdict(list)
        for regulator in network.regulators:
            tied[regulator.sensor.bus] += ends[regulator.branch]
        for control in network.capacitor_controls:
            tied[control.sensor.bus] += [at_bus[control.shunt], *ends.get(control.branch or "", [])]
        pairs = [(number[one], number[other]) for one, others in tied.items() for other in others]
        watchers, watched = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return watchers, watched


def _pick(elements: Sequence[_Element], positions: Ints | list[int]) -> tuple[_Element, ...]:
    return tuple(elements[k] for k in positions)
