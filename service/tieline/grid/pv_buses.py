"""The reactive power of generators that hold a voltage, corrected through the network's reactance."""

import numpy as np

from tieline.grid.arrays import Bools, Complexes, Floats
from tieline.grid.compiled import Grid
from tieline.grid.factors import Factors
from tieline.grid.nodes import BASE_KVA


class PvBuses:
    def __init__(
        self, grid: Grid, factors: Factors, no_load: Complexes, live_legs: Bools, scheduled_kva: Complexes
    ) -> None:
        units, models = grid.generators, grid.network.generators
        holding = live_legs & (units.each([unit.voltage_pu or 0 for unit in models]) > 0)
        self._legs = np.flatnonzero(holding)
        self._added_pu = np.zeros(len(holding))
        self._started = False
        self.reactive_pu: Floats = np.zeros(0)
        """By generator that holds a voltage."""
        if not len(self._legs):
            return
        pv_units = np.unique(units.owner[holding])
        self._shares = (units.owner[holding] == pv_units[:, None]).astype(float)
        self._scheduled_pu = scheduled_kva.imag[holding] / BASE_KVA
        self.reactive_pu = self._shares @ self._scheduled_pu
        self._shares /= self._shares.sum(axis=1, keepdims=True)
        self._target_pu = self._shares @ units.rated_pu[holding] * [models[k].voltage_pu for k in pv_units]
        spans = [models[k].voltage_q_kvar or (-np.inf, np.inf) for k in pv_units]
        self._least_pu, self._most_pu = np.array(spans).T / BASE_KVA
        plus, minus = units.ports.plus[holding], units.ports.minus[holding]
        across = no_load[plus] - no_load[minus]
        probes = np.zeros((len(no_load), len(pv_units)), dtype=complex)
        np.add.at(probes, plus, (self._shares * np.conj(1j / across)).T)
        np.subtract.at(probes, minus, (self._shares * np.conj(1j / across)).T)
        probes[grid.nodes.count] = 0
        response = np.column_stack([factors.solve(probe) for probe in probes.T])
        in_phase = (response[plus] - response[minus]) * np.conj(across / np.abs(across))[:, None]
        self._rise = self._shares @ in_phase.real
        self._gains: dict[bytes, Floats] = {}

    def restart(self) -> None:
        """Go back to the scheduled reactive power."""
        if len(self._legs):
            self.reactive_pu = (self._shares > 0) @ self._scheduled_pu
        self._added_pu[:], self._started = 0, False

    def correct(self, across_pu: Complexes) -> Floats:
        """What each leg adds to its scheduled reactive power."""
        if self._started and len(self._legs):
            shortfall = self._target_pu - self._shares @ np.abs(across_pu[self._legs])
            reactive = self.reactive_pu
            free = np.where(shortfall > 0, reactive < self._most_pu, reactive > self._least_pu)
            reactive = reactive + self._gain(free) @ shortfall
            self.reactive_pu = np.minimum(np.maximum(reactive, self._least_pu), self._most_pu)
            self._added_pu[self._legs] = self.reactive_pu @ self._shares - self._scheduled_pu
        self._started = True
        return self._added_pu

    def _gain(self, free: Bools) -> Floats:
        """From the shortfalls in voltage to the reactive power that the `free` generators should add."""
        if (key := free.tobytes()) not in self._gains:
            rise = self._rise * np.outer(free, free)
            # A generator at a source cannot move its voltage, so directions with no effect are left alone.
            self._gains = {key: np.linalg.solve(rise.T @ rise + 1e-14 * np.eye(len(free)), rise.T)}
        return self._gains[key]
