"""Transformers of any connection, as pairs of windings."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tieline.errors import ModelError
from tieline.formats.building import as_matrix
from tieline.formats.opendss.circuit import CompiledScript
from tieline.formats.opendss.element import Element, Terminal
from tieline.formats.opendss.lines import open_side
from tieline.grid.arrays import Complexes
from tieline.grid.model.elements import GROUND, PHASES, Branch, Conductor, is_phase

_SOLID_GROUND_OHM = 1e-6


class Winding(NamedTuple):
    bus: str
    ends: tuple[tuple[str, str], ...]
    """For each phase, the two nodes between which it lies."""
    rated_v: float
    tap: float
    rating_kva: float
    earthing_ohm: complex | None = None

    @property
    def tapped_v(self) -> float:
        return self.rated_v * self.tap


class Transformer:
    """Its windings, and the short-circuit impedances between them on a base of 1 V."""

    def __init__(self, element: Element, circuit: CompiledScript) -> None:
        self.element, taps = element, circuit.taps[element.id]
        terminals, open_ends = circuit.terminals(element), circuit.open_ends.get(element.id, {})
        shares_a_bus = len({terminal.bus for terminal in terminals[1:]}) == 1 < len(terminals) - 1
        self._open = [
            end
            for end, phases in open_ends.items()
            if len(phases) == element.phase_count and not (end and shares_a_bus)
        ]
        """The windings that are open, and whose branch is open with them."""
        for end in open_ends.keys() - self._open:
            terminals[end] = _with_loose_ends(terminals[end], f"{element.id}#{end + 1}", open_ends[end])
        is_auto = element.kind == "autotrans"
        deltas = [word.startswith(("d", "ll")) for word in element.words("conns")]
        kvs, kvas = element.numbers("kvs"), element.numbers("kvas")
        turn = _delta_direction(deltas, kvs, element.text("leadlag") == "lead")
        allowed = element.real("normhkva") / kvas[0]
        self._first_terminal_a = max(element.real("normamps"), 0)
        self._emergency_loading = max(element.real("emerghkva") / kvas[0] / allowed, 1) if allowed > 0 else 1
        self.windings = [
            Winding(
                terminal.bus,
                _ends(terminal.nodes, element.phase_count, turn if is_delta else 0, is_auto),
                1e3 * element.leg_kv(kv, is_delta),
                tap,
                kva * allowed,
                None if is_delta else _earthing_ohm(element, k, terminal),
            )
            for k, (terminal, is_delta, kv, kva, tap) in enumerate(
                zip(terminals, deltas, kvs, kvas, taps, strict=True)
            )
        ]
        self._unit_va = 1e3 * kvas[0] / element.phase_count
        self._test_pct = element.numbers("%rs"), element.numbers("xscarray")
        self._y_core = complex(element.real("%noloadloss"), -element.real("%imag")) / 100 * self._unit_va

    @property
    def star_bus(self) -> str | None:
        """The bus inside a transformer whose other windings go to different buses."""
        return f"{self.element.id}#star" if len({winding.bus for winding in self.windings[1:]}) > 1 else None

    def branch_id(self, winding: int) -> str:
        return f"{self.element.id}#{winding + 1}" if self.star_bus and winding else self.element.id

    def release_tap(self, winding: int) -> None:
        """Leave this winding's tap to a regulator."""
        self.windings[winding] = self.windings[winding]._replace(tap=1.0)

    def likeness(self) -> Hashable:
        """All that its branches depend on, but for its name and its buses."""
        windings = (winding[1:] for winding in self.windings)
        ratings = self._first_terminal_a, self._emergency_loading
        return *windings, *self._test_pct, self._y_core, self._unit_va, *ratings, *self._open, self.star_bus

    def branches(self) -> Iterator[Branch]:
        primary, *others = self.windings
        (resistance, reactances), z_pair = self._test_pct, np.zeros((len(self.windings),) * 2, dtype=complex)
        for (i, k), x_pct in zip(combinations(range(len(z_pair)), 2), reactances, strict=True):
            z_pair[i, k] = z_pair[k, i] = complex(resistance[i] + resistance[k], x_pct) / 100 / self._unit_va
        # With the first winding as the reference, this is the impedance that the others see.
        z_others = (z_pair[0, 1:, None] + z_pair[0, None, 1:] - z_pair[1:, 1:]) / 2
        if self.star_bus is None:
            yield self._opened(self._branch(self.element.id, primary, others, z_others, self._y_core), 0, 1)
            return
        shared = z_others[0, 1]
        if not np.allclose(z_others[~np.eye(len(others), dtype=bool)], shared, rtol=1e-6, atol=0):
            raise ModelError(
                f"{self.element.id}: more than three windings on separate buses are not supported"
            )
        phases = tuple((phase, GROUND) for phase in PHASES[: self.element.phase_count])
        star = Winding(self.star_bus, phases, primary.rated_v, 1.0, primary.rating_kva)
        yield self._opened(self._branch(self.element.id, primary, [star], np.array([[shared]]), 0), 0)
        for k, winding in enumerate(others):
            own = z_others[k : k + 1, k : k + 1] - shared
            branch = self._branch(self.branch_id(k + 1), star, [winding], own, 0 if k else self._y_core)
            yield self._opened(branch, k + 1)

    def _opened(self, branch: Branch, *windings: int) -> Branch:
        """The branch, open if one of these windings at its ends is."""
        opened = [winding for winding in windings if winding in self._open]
        return replace(branch, closed=False, open_side=open_side(opened)) if opened else branch

    def _branch(
        self, name: str, primary: Winding, others: Sequence[Winding], z_one_volt: Complexes, y_core: complex
    ) -> Branch:
        phase_count = self.element.phase_count
        conductors, to_volts, ratings_a = [], [], []
        for winding in others:
            for from_ends, to_ends in zip(primary.ends, winding.ends, strict=True):
                (from_phase, from_return, from_sign), (to_phase, to_return, to_sign) = map(
                    phase_first, (from_ends, to_ends)
                )
                to_volts.append(winding.tapped_v * to_sign)
                ratio = complex(from_sign * primary.tapped_v / to_volts[-1])
                conductors.append(Conductor(from_phase, to_phase, from_return, to_return, ratio))
                # The halves of a split-phase service are each written with the whole rating.
                rating_kva = min(winding.rating_kva, primary.rating_kva / len(others))
                ratings_a.append(max(1e3 * rating_kva / phase_count / winding.rated_v, 0))
        from_ratings_a = [self._first_terminal_a] * len(conductors)
        turns = np.outer(to_volts, to_volts)
        # The engine puts the core across the second winding.
        core_s = np.diag([y_core * (k < phase_count) for k in range(len(to_volts))]) / turns
        z_ohm = np.kron(z_one_volt, np.eye(phase_count)) * turns
        for winding in (primary, *others):
            if winding.earthing_ohm:
                ends = (winding.ends[0][1], GROUND) if winding is primary else (GROUND, winding.ends[0][1])
                conductors.append(Conductor(*ends))
                ratings_a.append(0)
                from_ratings_a.append(0)
                core_s, z_ohm = np.pad(core_s, (0, 1)), np.pad(z_ohm, (0, 1))
                z_ohm[-1, -1] = winding.earthing_ohm
        return Branch(
            id=name,
            from_bus=primary.bus,
            to_bus=others[0].bus,
            conductors=tuple(conductors),
            z_ohm=as_matrix(z_ohm),
            to_shunt_s=as_matrix(core_s) if y_core else (),
            kind="transformer",
            rating_a=tuple(ratings_a),
            from_rating_a=tuple(from_ratings_a) if primary is self.windings[0] else (),
            emergency_loading=self._emergency_loading,
        )


def branches_of(units: Iterable[Transformer]) -> Iterator[Branch]:
    """A feeder has thousands of service transformers of a few types, so each type is worked out once."""
    types: dict[Hashable, list[Branch]] = {}
    for unit in units:
        if (likeness := unit.likeness()) in types:
            from_bus, to_bus = (winding.bus for winding in unit.windings[:2])
            yield replace(types[likeness][0], id=unit.element.id, from_bus=from_bus, to_bus=to_bus)
        else:
            types[likeness] = list(unit.branches())
            yield from types[likeness]


@cache
def phase_first(ends: tuple[str, str]) -> tuple[str, str, int]:
    """Two nodes with a phase, or else a neutral, first; and −1 if that turns them round."""
    first, second = ends
    turned = not is_phase(first) and (is_phase(second) or not first)
    return (second, first, -1) if turned else (first, second, 1)


def grounding_ohm(r_ohm: float, x_ohm: float) -> complex | None:
    """The impedance from a neutral to ground. A negative resistance means that there is none."""
    return None if r_ohm < 0 else complex(r_ohm, x_ohm) or complex(_SOLID_GROUND_OHM)


def _earthing_ohm(element: Element, winding: int, terminal: Terminal) -> complex | None:
    neutral = terminal.nodes[-1]
    if not neutral or is_phase(neutral) or element.kind != "transformer":
        return None
    return grounding_ohm(element.of_winding(winding, "rneut"), element.of_winding(winding, "xneut"))


def _with_loose_ends(terminal: Terminal, winding: str, opened: Collection[int]) -> Terminal:
    """Each open conductor ends at a node that nothing else reaches."""
    nodes = (f"{winding}.{k + 1}" if k in opened else node for k, node in enumerate(terminal.nodes))
    return Terminal(terminal.bus, tuple(nodes))


def _delta_direction(deltas: Sequence[bool], kvs: Sequence[float], low_side_leads: bool) -> int:
    """Whether a delta winding runs to the next phase (1) or the one before (−1)."""
    if deltas[0] == deltas[1]:
        return 1
    high_side_is_delta = deltas[0 if kvs[0] >= kvs[1] else 1]
    return 1 if high_side_is_delta == low_side_leads else -1


@cache
def _ends(nodes: tuple[str, ...], phase_count: int, turn: int, is_auto: bool) -> tuple[tuple[str, str], ...]:
    if is_auto and not turn:
        return tuple((node, GROUND) for node in nodes[:phase_count])
    if phase_count == 1 or not turn:
        return tuple((node, nodes[phase_count]) for node in nodes[:phase_count])
    return tuple((nodes[k], nodes[(k + turn) % max(phase_count, 3)]) for k in range(phase_count))
