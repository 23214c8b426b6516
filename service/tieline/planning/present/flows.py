"""Exact flows of the states that a plan passes through, each solved once."""

from hashlib import blake2b

import numpy as np

from tieline.errors import ConvergenceError
from tieline.grid.arrays import Bools
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow, SwitchState
from tieline.grid.model.powers import Powers

# About 100 MB of solutions, with the figures that each keeps.
_KEPT_UNKNOWNS = 1_200_000
# Five steps. A regulator that only follows the load of a transfer moves less.
_RUNAWAY_TAP = 0.03


class Flows:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._solved: dict[bytes, Flow | None] = {}

    def of(self, closed: Bools, powers: Powers, after: Flow | None = None, hold: bool = False) -> Flow | None:
        """Solve a state, or return None if it has no solution.

        Controls start as in `after`, and `hold` keeps them there.
        """
        if (
            after
            and not after.controls_held
            and (after.powers is powers or _digest(after.powers) == _digest(powers))
        ):
            topology, moved = self.grid.topology, after.closed != closed
            if not moved.any():
                return after
            live = topology.buses_with(after.live)
            if not (live[topology.from_bus[moved]] | live[topology.to_bus[moved]]).any():
                return after.with_dead_switches(closed)
        positions = after.positions if after else self.grid.controls.as_given
        key = np.packbits(closed).tobytes() + _digest(powers) + positions.key() + bytes(hold)
        if key not in self._solved:
            if len(self._solved) * self.grid.equations.size > _KEPT_UNKNOWNS:
                del self._solved[next(iter(self._solved))]
            try:
                self._solved[key] = SwitchState(self.grid, closed, after).solve(powers, hold)
            except ConvergenceError:
                self._solved[key] = None
        return self._solved[key]

    def once_dispatched(self, flow: Flow, powers: Powers) -> Flow | None:
        """The flow when the generators and controls have been set, and the next switch has not moved yet."""
        differs = powers.generation_kva != flow.powers.generation_kva
        is_new = differs.any() and (differs & flow.energises(self.grid.generators.ports)).any()
        return self.of(flow.closed, powers, flow) if is_new or powers.manual != flow.powers.manual else flow

    def after_step(self, closed: Bools, powers: Powers, after: Flow | None) -> list[Flow]:
        """Return the flows that must be safe after an operation, or none if it has no solution. The last is
        the one that lasts.

        Regulators in a loop can work against each other until they reach their end stops. Where they would,
        the advice is to put the controls on manual while the loop is closed, and both outcomes must be safe.
        """
        acting = self.of(closed, powers, after)
        if acting and after and (closed & ~after.closed).any() and acting.loop_count:
            before, now = after.positions, acting.positions
            if (np.abs(now.taps - before.taps) > _RUNAWAY_TAP).any() or (
                now.in_reverse != before.in_reverse
            ).any():
                held = self.of(closed, powers, after, hold=True)
                return [acting, held] if held else []
        return [acting] if acting else []


def _digest(powers: Powers) -> bytes:
    parts = powers.load_kva, powers.generation_kva, powers.running, np.array(powers.source_rise)
    return blake2b(b"".join(part.tobytes() for part in parts) + repr(powers.manual).encode()).digest()
