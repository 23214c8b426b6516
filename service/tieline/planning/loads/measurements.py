"""Correcting the forecast by the measurements that can be trusted."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from math import isfinite

import numpy as np

from tieline.grid.arrays import Bools, Complexes
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow, solve_or_approximate
from tieline.grid.model.powers import Powers
from tieline.messages.notices import Code
from tieline.messages.recommendation import Notice
from tieline.planning.facts.history import Moment
from tieline.planning.inputs.snapshot import Measurement, Snapshot
from tieline.planning.loads.cold_load import cold, lately_picked_up
from tieline.planning.loads.forecast import Outlook, Period, line_up
from tieline.planning.loads.meters import LEAST_FACTOR, MOST_FACTOR, Meter, fit

_FRESH = timedelta(minutes=15)
_FADE_HOURS = 6
# Real load never stands still for this many readings and this long.
_FROZEN_READINGS, _FROZEN_FOR = 5, timedelta(minutes=3)
# What a meter may show on a dead branch, as a share of all load.
_IDLE_SHARE = 0.01
_MAX_NAMED = 5


@dataclass(frozen=True)
class Measured:
    outlook: Outlook
    forecast_error_pct: float | None = None
    """The mean size of the correction, over the load that was measured."""
    notices: tuple[Notice, ...] = ()


def corrected(
    outlook: Outlook, grid: Grid, snapshot: Snapshot, history: list[Moment], closed: Bools, isolating: Bools
) -> Measured:
    """Each switch state is fitted in turn, so a load keeps the factor of the last meter that saw it."""
    if not snapshot.measurements:
        return Measured(outlook)
    correction = _Correction(outlook, grid, snapshot, history, closed, isolating)
    for moves_done, readings in sorted(correction.by_switch_state().items()):
        correction.take_in(moves_done, readings)
    forecast_kva = outlook.periods[0].powers.load_kva[correction.is_measured]
    if not (measured_kw := forecast_kva.real.clip(0).sum()):
        return Measured(outlook, None, correction.notices())
    error_kw = np.abs((forecast_kva * (correction.factors[correction.is_measured] - 1)).real).sum()
    return Measured(
        replace(outlook, periods=_faded(outlook.periods, correction.factors)),
        round(100 * error_kw / measured_kw, 2),
        correction.notices(),
    )


class _Correction:
    def __init__(
        self,
        outlook: Outlook,
        grid: Grid,
        snapshot: Snapshot,
        history: list[Moment],
        closed: Bools,
        isolating: Bools,
    ) -> None:
        self._outlook, self._grid, self._snapshot, self._history = outlook, grid, snapshot, history
        self._states, self._isolating = [*(moment.before for moment in history), closed], isolating
        self._dark = ~grid.topology.supply(closed & ~isolating)[0]
        self._fault_times = [f.time for f in snapshot.faults if f.time and f.cause == "fault"]
        self._left_out: dict[str, str] = {}
        self.factors: Complexes = np.ones(len(grid.loads.owner), dtype=complex)
        self.is_measured: Bools = np.zeros(len(self.factors), dtype=bool)

    def by_switch_state(self) -> dict[int, dict[str, list[Measurement]]]:
        """By the number of moves that came before them, then by branch: the readings, the oldest first."""
        network, series = self._grid.network, defaultdict(list)
        for reading in sorted(self._snapshot.measurements, key=self._time):
            name = network.branches[network.branch_index[reading.branch]].id
            series[name].append(replace(reading, branch=name))
        # A reading at the very instant of a trip is the last before it.
        moves = [(moment.time, bool((moment.before & ~moment.after).any())) for moment in self._history]
        states: dict[int, dict[str, list[Measurement]]] = defaultdict(dict)
        for name, readings in series.items():
            if self._is_frozen(readings):
                self._left_out[name] = "its value is frozen"
                continue
            for reading in readings:
                done = sum(move <= (self._time(reading), False) for move in moves)
                states[done].setdefault(name, []).append(reading)
        return states

    def take_in(self, moves_done: int, readings: dict[str, list[Measurement]]) -> None:
        """Fit the newest reading of each branch. Where one is left out, the one before it stands in."""
        time = max(self._time(own[-1]) for own in readings.values())
        powers = self._powers_at(time, moves_done)
        start = solve_or_approximate(self._grid, self._states[moves_done], powers)

        def newest(name: str) -> list[Meter]:
            while readings[name]:
                meter = Meter.of(self._grid, start.closed, start.live, powers, readings[name].pop())
                if doubt := self._doubt(meter, start, moves_done):
                    doubts.setdefault(name, doubt)
                else:
                    return [meter] if meter.loads.any() else []
            return []

        doubts: dict[str, str] = {}
        meters = [meter for name in readings for meter in newest(name)]
        while meters:
            found = fit(start, meters)
            if not isinstance(found, Meter):
                self.factors = self.factors * found
                self.is_measured |= np.any([meter.loads for meter in meters], axis=0)
                break
            doubts.setdefault(found.reading.branch, "no power flow agrees with it")
            meters = [meter for meter in meters if meter is not found] + newest(found.reading.branch)
        # Only what is wrong with a branch's newest word is worth telling.
        self._left_out = {name: why for name, why in self._left_out.items() if name not in readings} | doubts

    def notices(self) -> tuple[Notice, ...]:
        by_reason = defaultdict(list)
        for name, why in self._left_out.items():
            by_reason[why].append(name)
        notices = []
        for why, names in by_reason.items():
            more = f" and {len(names) - _MAX_NAMED} more" * (len(names) > _MAX_NAMED)
            text = f"The measurement on {', '.join(names[:_MAX_NAMED])}{more} is left out: {why}."
            notices.append(Code.MEASUREMENT_LEFT_OUT.notice(text))
        return tuple(notices)

    def _doubt(self, meter: Meter, start: Flow, moves_done: int) -> str | None:
        reading, topology, time = meter.reading, self._grid.topology, self._time(meter.reading)
        if not all(isfinite(value or 0) for value in _values(reading)):
            return "it is not a number"
        if time > self._snapshot.time + _FRESH:
            return "it is dated in the future"
        if self._last_seen(meter, moves_done) - time > _FRESH:
            return "it is stale"
        if not meter.loads.any():
            return self._doubt_with_no_load(meter, start)
        factor = 1 + meter.change(start, start.powers.load_kva[meter.loads].sum())
        if not LEAST_FACTOR <= factor.real <= MOST_FACTOR:
            return "it is too far from the forecast to be true, so check its unit and its sign"
        beyond = topology.buses_with(meter.beyond)
        feeds_fault = self._isolating & start.closed & (beyond[topology.from_bus] | beyond[topology.to_bus])
        if factor.real < 1 and feeds_fault.any() and time > min(self._fault_times, default=time):
            return "a fault beyond it may have cut off load, though no trip is reported"
        return None

    def _doubt_with_no_load(self, meter: Meter, start: Flow) -> str | None:
        topology, reading = self._grid.topology, meter.reading
        bus = topology.from_bus[meter.branch]
        if start.closed[meter.branch] and topology.buses_with(start.live)[bus]:
            return None if meter.beyond.any() else "its branch lies on a closed loop"
        from_current_kva = (reading.current_a or 0) * self._grid.network.buses[bus].base_kv * np.sqrt(3)
        if abs(reading.p_kw or from_current_kva) > _IDLE_SHARE * np.abs(start.powers.load_kva).sum():
            return "it shows a flow where the reported switch states allow none"
        return None

    def _last_seen(self, meter: Meter, moves_done: int) -> datetime:
        """Now, or when the load beyond lost the supply that it still lacks: no newer reading can show it."""
        lost, supply = meter.beyond & self._dark, self._grid.topology.supply
        if not lost.any():
            return self._snapshot.time
        trips = (m.time for m in self._history[moves_done:] if (lost & ~supply(m.after)[0]).any())
        return next(trips, min(self._fault_times, default=self._snapshot.time))

    def _powers_at(self, time: datetime, moves_done: int) -> Powers:
        """The forecast as corrected so far, with the load cold that was cold then."""
        snapshot, outlook, settings = self._snapshot, self._outlook, self._snapshot.settings
        if snapshot.time - time > _FRESH:
            hold = timedelta(hours=settings.forecast_hold_hours)
            then = line_up(snapshot.network, snapshot.forecast, time, timedelta(), hold)
            outlook = then if then.freshness == outlook.freshness else outlook
        powers, past = outlook.periods[0].powers, self._history[:moves_done]
        was_cold = lately_picked_up(self._grid, replace(snapshot, time=time), past, self._isolating)
        scaled = replace(powers, load_kva=powers.load_kva * self.factors)
        return cold(self._grid, scaled, ~was_cold, settings.cold_load_factor)

    def _is_frozen(self, readings: list[Measurement]) -> bool:
        last = _values(readings[-1])
        same = [self._time(r) for r in takewhile(lambda r: _values(r) == last, reversed(readings))]
        return any(last) and len(same) >= _FROZEN_READINGS and same[0] - same[-1] >= _FROZEN_FOR

    def _time(self, reading: Measurement) -> datetime:
        return reading.time or self._snapshot.time


def _values(reading: Measurement) -> tuple[float | None, ...]:
    return reading.p_kw, reading.q_kvar, reading.current_a


def _faded(periods: tuple[Period, ...], factors: Complexes) -> tuple[Period, ...]:
    """The whole correction now, and less of it each hour. Longer periods are cut at those hours."""
    faded, hour = [], timedelta(hours=1)
    for period in periods:
        begins = (period.start - periods[0].start) / hour
        ends = begins + period.hours
        for first, last in pairwise(
            [begins, *(h for h in range(_FADE_HOURS + 1) if begins < h < ends), ends]
        ):
            load_kva = period.powers.load_kva * (1 + (factors - 1) * max(1 - first / _FADE_HOURS, 0))
            start = period.start + (first - begins) * hour
            faded.append(Period(start, last - first, replace(period.powers, load_kva=load_kva)))
    return tuple(faded)
