"""Regulators and capacitor controls.

They act in the order of OpenDSS's static control mode, and so settle where it does: on each flow, of the
controls that want to move, those with the shortest delay move. As there, one without supply acts on 0 V.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow.equations import Scales
from tieline.grid.flow.meters import Meters, Seen
from tieline.grid.model.conductors import Conductors
from tieline.grid.model.elements import CapacitorControl, Regulator
from tieline.grid.model.network import Network
from tieline.grid.model.nodes import Nodes

# A regulator makes this share of the steps that it lacks, so as not to overshoot while others move too.
_SHARE_OF_STEPS = 0.7
_MIN_ROUNDS = 100
_PICKS: dict[str, Callable[[list[float]], float]] = {"min": min, "max": max, "mean": fmean}


@dataclass(frozen=True)
class Positions:
    """Where the controls stand."""

    taps: Floats
    shunt_on: Bools
    in_reverse: Bools
    """Which regulators follow their `Reversal`."""

    def key(self) -> bytes:
        return self.taps.round(9).tobytes() + self.shunt_on.tobytes() + self.in_reverse.tobytes()

    def key_from(self, earlier: "Positions") -> bytes:
        """The same for the move that led here."""
        return np.append(self.taps - earlier.taps, 1 * self.shunt_on - earlier.shunt_on).round(9).tobytes()


class _Move(NamedTuple):
    delay_s: float
    field: Literal["taps", "shunt_on", "in_reverse"]
    position: int
    value: float


class Controls:
    def __init__(self, network: Network, nodes: Nodes, conductors: Conductors) -> None:
        self._conductor_count = conductors.count
        shunt_number = {shunt.id: k for k, shunt in enumerate(network.shunts)}
        self.meters = meters = Meters(network, nodes, conductors)
        self._tap_changers = [_TapChanger(k, model, meters) for k, model in enumerate(network.regulators)]
        self._capacitor_switches = [
            _CapacitorSwitch(shunt_number[model.shunt], model, meters) for model in network.capacitor_controls
        ]
        controls: list[_TapChanger | _CapacitorSwitch] = [*self._tap_changers, *self._capacitor_switches]
        self._quickest_first = sorted(controls, key=lambda control: control.least_delay_s)
        crossings = sum(map(_rounds_to_cross, network.regulators)) + len(network.capacitor_controls)
        self.most_rounds = max(crossings, _MIN_ROUNDS) if controls else 0
        """Controls with different delays move one at a time, so each gets the rounds to cross its range."""
        self.as_given = Positions(
            np.array([regulator.tap for regulator in network.regulators], dtype=float),
            np.array([shunt.on for shunt in network.shunts], dtype=bool),
            np.array([bool(r.reversal and r.reversal.active) for r in network.regulators], dtype=bool),
        )

    def scales(self, positions: Positions) -> Scales:
        ends = {side: np.ones(self._conductor_count) for side in ("from", "to")}
        for changer, tap in zip(self._tap_changers, positions.taps.tolist(), strict=True):
            ends[changer.model.side][changer.wires] = 1 / tap
        return Scales(ends["from"], ends["to"], positions.shunt_on)

    def forward_shortfalls(self, positions: Positions, seen: Seen) -> Floats:
        """By regulator, the change of tap that its forward setpoint asks for; 0 within its band."""
        pairs = zip(self._tap_changers, positions.taps.tolist(), strict=True)
        return np.array([changer.wanted_change(tap, False, seen) for changer, tap in pairs])

    def respond(self, positions: Positions, seen: Seen) -> Positions | None:
        """Where the controls move next on seeing this flow, or None if they all stay."""
        moves, soonest_s = [], np.inf
        for control in self._quickest_first:
            if control.least_delay_s > soonest_s:
                break
            for move in control.moves(positions, seen):
                moves.append(move)
                soonest_s = min(soonest_s, move.delay_s)
        if not moves:
            return None
        moved = Positions(positions.taps.copy(), positions.shunt_on.copy(), positions.in_reverse.copy())
        for move in moves:
            if move.delay_s == soonest_s:
                getattr(moved, move.field)[move.position] = move.value
        return moved


def _rounds_to_cross(regulator: Regulator) -> int:
    """At its most steps a round, and three more rounds as it closes in."""
    steps = (regulator.tap_max - regulator.tap_min) / regulator.tap_step
    return round(steps / regulator.most_steps) + 3


class _TapChanger:
    def __init__(self, position: int, model: Regulator, meters: Meters) -> None:
        self._position, self.model = position, model
        self._voltmeter = meters.fit_voltmeter(model.sensor)
        self.wires = meters.wires_of(model.branch)
        self._end = meters.fit_at_end(model.branch, model.watched_side)
        self.least_delay_s = min(model.delay_s, (model.reversal or model).delay_s)

    def moves(self, positions: Positions, seen: Seen) -> Iterator[_Move]:
        model, tap = self.model, positions.taps.item(self._position)
        in_reverse = positions.in_reverse.item(self._position)
        if model.reversal:
            backward_kw = sum(seen.kva[self._end]).real
            if (-backward_kw if in_reverse else backward_kw) > model.reversal.threshold_kw:
                yield _Move(model.reversal.delay_s, "in_reverse", self._position, not in_reverse)
        lacking = round(self.wanted_change(tap, in_reverse, seen) / model.tap_step)
        steps = min(max(int(_SHARE_OF_STEPS * abs(lacking) + 1e-9), 1), abs(lacking), model.most_steps)
        if lacking > 0 and tap < model.tap_max - 1e-9:
            yield _Move(
                model.delay_s, "taps", self._position, min(tap + steps * model.tap_step, model.tap_max)
            )
        elif lacking < 0 and tap > model.tap_min + 1e-9:
            yield _Move(
                model.delay_s, "taps", self._position, max(tap - steps * model.tap_step, model.tap_min)
            )

    def wanted_change(self, tap: float, in_reverse: bool, seen: Seen) -> float:
        model, volts = self.model, seen.volts[self._voltmeter]
        reversal = model.reversal if in_reverse else None
        if reversal and reversal.mode == "neutral":
            return 1 - tap
        setpoint = reversal.setpoint if reversal else model.setpoint
        looks_back = reversal is not None and reversal.mode == "reverse"
        picked = (max if model.sensor.pick == "max" else min)(volts, key=abs)
        conductor = volts.index(picked) if len(volts) > 1 else model.watched_conductor
        amps = seen.amps[self._end][conductor] if setpoint.compensator_ohm or setpoint.in_phase_ohm else 0
        seen_v = abs(picked + setpoint.compensator_ohm * amps) - setpoint.in_phase_ohm * abs(amps)
        boost_v = setpoint.target_v - (seen_v / tap if looks_back else seen_v)
        if model.limit_v and (winding_v := abs(seen.volts[self._end][conductor])) > model.limit_v:
            boost_v = model.limit_v - winding_v
        elif abs(boost_v) <= setpoint.band_v / 2:
            return 0
        return boost_v / model.winding_v * (-1 if looks_back or model.side != model.watched_side else 1)


class _CapacitorSwitch:
    def __init__(self, shunt: int, model: CapacitorControl, meters: Meters) -> None:
        self._shunt, self._model = shunt, model
        self._voltmeter = meters.fit_voltmeter(model.sensor)
        self._end = None if model.branch is None else meters.fit_at_end(model.branch, model.side)
        self.least_delay_s = min(model.on_delay_s, model.off_delay_s)

    def moves(self, positions: Positions, seen: Seen) -> Iterator[_Move]:
        model, is_on = self._model, positions.shunt_on.item(self._shunt)
        seen_v = _PICKS[model.sensor.pick]([abs(volts) for volts in seen.volts[self._voltmeter]])
        # Without supply it would hunt between its two rules, and keep slower controls from their turn.
        if is_on and not seen_v and model.on_below_v:
            return
        overruled = seen_v > (model.off_above_v or np.inf) if is_on else seen_v < model.on_below_v
        if overruled or self._flow_asks_for_change(is_on, seen):
            yield _Move(model.off_delay_s if is_on else model.on_delay_s, "shunt_on", self._shunt, not is_on)

    def _flow_asks_for_change(self, is_on: bool, seen: Seen) -> bool:
        if self._end is None:
            return False
        model, kva = self._model, sum(seen.kva[self._end], 0j)
        if model.quantity == "amps":
            value = abs(seen.amps[self._end][model.watched_conductor])
        elif model.quantity == "lag" and kva:
            value = (1 - abs(kva.real) / abs(kva)) * np.sign(kva.imag)
        else:
            value = kva.imag
        if is_on:
            return value < model.off_below
        return value > model.on_above and (model.least_kvar is None or kva.imag > model.least_kvar)
