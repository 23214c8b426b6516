"""The iteration of a power flow: the devices' currents at the voltages, then the voltages under them."""

import numpy as np

from tieline.errors import ConvergenceError
from tieline.grid.arrays import Bools, Complexes, Floats
from tieline.grid.compiled import Grid
from tieline.grid.equations import Change
from tieline.grid.factors import Factors
from tieline.grid.nodes import Ports
from tieline.grid.powers import Powers
from tieline.grid.voltage_holders import VoltageHolders

_MISMATCH_PU = 1e-8
_MOST_ITERATIONS = 400
_STALLED_AFTER = 12
_MOVES_REMEMBERED = 32

_Iterate = tuple[Complexes, Floats]
"""The unknowns, and the reactive power of the generators that hold a voltage."""


class FixedPoint:
    """Starts from `no_load`, the unknowns while no device draws any current."""

    def __init__(self, grid: Grid, live: Bools, factors: Factors, no_load: Complexes, powers: Powers) -> None:
        self._grid, self._factors, self._powers = grid, factors, powers
        self.unknowns = no_load
        self.drawn = np.zeros(len(powers.load_kva), dtype=complex)
        self._right_side = grid.equations.emf
        loads, units = grid.loads.ports, grid.generators.ports
        self._dead_loads = ~(live[loads.plus] & live[loads.minus])
        self._dead_units = ~(live[units.plus] & live[units.minus])
        running = powers.running & ~self._dead_units
        self._holders = VoltageHolders(grid, factors, no_load, running, powers.generation_kva)
        self._control_change: Change | None = None
        self._last_move: tuple[bytes, _Iterate] | None = None
        self._effects: dict[bytes, _Iterate] = {}

    def converge(self, step_pu: float = 0.0) -> None:
        """Iterate until the currents balance, or until no voltage moves by as much as `step_pu`."""
        least, stalled, ground = np.inf, 0, self._grid.nodes.count
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                right_side = self._injections()
                mismatch = _largest_part(right_side - self._right_side)
                self._right_side = right_side
                before, self.unknowns = self.unknowns, self._factors.solve(right_side)
                if mismatch < _MISMATCH_PU:
                    return
                if step_pu and _largest_part(self.unknowns[:ground] - before[:ground]) < step_pu:
                    return
                least, stalled = (mismatch, 0) if mismatch < least else (least, stalled + 1)
                if stalled > _STALLED_AFTER:
                    break
        raise ConvergenceError(
            "the power flow does not converge: the load may be more than the network can carry"
        )

    def follow_controls(self, move: bytes, change: Change) -> None:
        """Take up a `move` that brings the matrix `change` away from the one that was factorised.

        Regulators go tap by tap, so a move that has been made before starts from the effect that it had then.
        """
        unknowns, reactive_pu = self.unknowns, self._holders.reactive_pu
        if self._last_move:
            last, (unknowns_before, reactive_before_pu) = self._last_move
            self._effects[last] = unknowns - unknowns_before, reactive_pu - reactive_before_pu
        if effect := self._effects.pop(move, None):
            self.unknowns, self._holders.reactive_pu = unknowns + effect[0], reactive_pu + effect[1]
        if len(self._effects) > _MOVES_REMEMBERED:
            del self._effects[next(iter(self._effects))]
        self._control_change, self._last_move = change, (move, (unknowns, reactive_pu))

    def _injections(self) -> Complexes:
        loads, units = self._grid.loads, self._grid.generators
        right_side = self._grid.equations.emf.copy()
        across = loads.ports.across(self.unknowns)
        self.drawn = loads.current_pu(self._powers.load_kva, across, self.drawn)
        self.drawn[self._dead_loads] = 0
        _inject(right_side, loads.ports, -self.drawn)
        if len(units.owner):
            across = units.ports.across(self.unknowns)
            power = units.power_pu(self._powers.generation_kva, across) + 1j * self._holders.correct(across)
            _inject(right_side, units.ports, np.where(self._dead_units, 0, np.conj(power / across)))
        if change := self._control_change:
            np.subtract.at(right_side, change.row, change.gain * self.unknowns[change.column])
        right_side[self._grid.nodes.count] = 0
        return right_side


def _inject(right_side: Complexes, ports: Ports, current_pu: Complexes) -> None:
    np.add.at(right_side, ports.plus, current_pu)
    np.subtract.at(right_side, ports.minus, current_pu)


def _largest_part(values: Complexes) -> float:
    """Of the real and imaginary parts, which take far less time than the magnitudes."""
    return np.abs(values.view(float)).max()
