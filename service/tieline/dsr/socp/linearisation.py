"""The linear maps of one convex subproblem, as sparse real matrices.

A complex vector is stored as real and imaginary parts in turn, so an edge's lanes lie side by side and make
up the paper's ξ_mn.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from tieline.dsr.graph import NO_ARC, ROOT
from tieline.dsr.reduced.circuit import Circuit, Units
from tieline.dsr.reduced.sweep import new_ladder, solve_tree
from tieline.grid.arrays import Bools, Complexes, Floats, Ints
from tieline.grid.topology import components

_LEAST_PLAUSIBLE_PU = 0.5


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A circuit, and the point about which its nonlinear parts are expanded."""

    circuit: Circuit
    units: Units
    conducts: Bools
    """By edge and lane."""
    feed: Ints
    """The forest along whose paths voltages are summed."""
    injection_voltage_pu: Complexes
    """Where powers are turned into currents."""
    expansion_voltage_pu: Complexes
    """Where the lower limit on |u|² is linearised."""
    ratio: Complexes

    @staticmethod
    def at_reference(circuit: Circuit, units: Units, conducts: Bools, feed: Ints) -> "Linearisation":
        voltage = circuit.demand.voltage_pu
        return Linearisation(circuit, units, conducts, feed, voltage, voltage, circuit.lines.ratio[::2])

    def at_ac_flow(self, feed: Ints, operating: Circuit) -> "Linearisation":
        """Moved to the AC flow of a forest, in the circuit as it is now dispatched."""
        ladder = new_ladder(operating)
        solve_tree(operating, feed, ladder)
        level = np.abs(ladder.voltage_pu)
        if not ((level > _LEAST_PLAUSIBLE_PU) & (level < 1 / _LEAST_PLAUSIBLE_PU)).all():
            return replace(self, feed=feed)
        ratio, fed = self.circuit.lines.ratio[::2].copy(), feed != NO_ARC
        ratio[feed[fed] >> 1] *= ladder.boost[fed] ** np.where(feed[fed] & 1, -1, 1)[:, None]
        voltage = ladder.voltage_pu
        return replace(
            self, feed=feed, injection_voltage_pu=voltage, expansion_voltage_pu=voltage, ratio=ratio
        )

    def balanced_slots(self) -> Ints:
        """The vertex lanes at which the current law holds: those that a source reaches."""
        lanes, (tail, head) = self.ratio.shape[1], self._end_slots()
        label = components(self.injection_voltage_pu.size, tail[self.conducts], head[self.conducts])
        return lanes + np.flatnonzero(np.isin(label[lanes:], label[:lanes]))

    def inflow(self, slots: Ints) -> sp.csc_array:
        """Edge currents to the current that they bring to each of `slots`: the paper's Ā."""
        tail, head = self._end_slots()
        row = self._row_of(slots)
        used = np.flatnonzero(self.conducts)
        return real_form(
            np.append(row[head.flat[used]], row[tail.flat[used]]),
            np.tile(used, 2),
            np.append(np.ones(len(used)), -self.ratio.flat[used].conj()),
            (len(slots), self.ratio.size),
        )

    def demand_current(self, slots: Ints) -> Floats:
        """What each of `slots` draws while the units give nothing: the paper's −g_n(0)."""
        demand, voltage = self.circuit.demand, self.injection_voltage_pu
        power = demand.power_pu + demand.slope_pu * (np.abs(voltage / demand.voltage_pu) ** 2 - 1)
        np.add.at(power.ravel(), self.units.slot, self.units.output_pu)
        return (power / voltage).conj().flat[slots].view(float)

    def unit_current(self, slots: Ints) -> sp.csc_array:
        """The units' P − jQ to the current that they inject at each of `slots`."""
        slot = self.units.slot
        per_power = 1 / self.injection_voltage_pu.flat[slot].conj()
        return real_form(self._row_of(slots)[slot], np.arange(len(slot)), per_power, (len(slots), len(slot)))

    @cached_property
    def path_drops(self) -> tuple[sp.csc_array, sp.csc_array, Floats]:
        """(B, Ψ, ν₁) with B u + Ψ ξ = ν₁: Ohm's law along each edge of the forest, and the root's voltage.

        It is the paper's sum along the path to each node, written one step at a time so that it stays sparse.
        """
        lanes, voltage = self.ratio.shape[1], self.circuit.demand.voltage_pu
        fed = np.flatnonzero(self.feed != NO_ARC)
        edge, (tail, head) = self.feed[fed] >> 1, self._end_slots()
        row = fed[:, None] * lanes + np.arange(lanes)
        on_voltage = real_form(
            np.concatenate([np.arange(lanes), row.ravel(), row.ravel()]),
            np.concatenate([np.arange(lanes), head[edge].ravel(), tail[edge].ravel()]),
            np.concatenate([np.ones(lanes + row.size), -self.ratio[edge].ravel()]),
            (voltage.size, voltage.size),
        )
        on_current = real_form(
            np.repeat(row.ravel(), lanes),
            np.tile(edge[:, None] * lanes + np.arange(lanes), lanes).ravel(),
            self.circuit.lines.z_pu[2 * edge].ravel(),
            (voltage.size, self.ratio.size),
        )
        at_root = np.zeros_like(voltage)
        at_root[ROOT] = voltage[ROOT]
        return on_voltage, on_current, at_root.ravel().view(float)

    def cost_matrix(self) -> sp.csc_array:
        """The block diagonal of the edges' weights: the paper's Z̄. An absent lane gets 1, which zeroes it."""
        lanes = self.ratio.shape[1]
        weight = self.circuit.lines.weight[::2] * self.conducts[:, :, None] * self.conducts[:, None, :]
        weight += ~self.conducts[:, :, None] * np.eye(lanes)
        slot = np.arange(self.ratio.size).reshape(-1, lanes)
        return real_form(
            np.repeat(slot.ravel(), lanes), np.tile(slot, lanes).ravel(), weight.ravel(), (slot.size,) * 2
        )

    def _end_slots(self) -> tuple[Ints, Ints]:
        lanes, start = self.ratio.shape[1], self.circuit.graph.start
        return start[::2, None] * lanes + np.arange(lanes), start[1::2, None] * lanes + np.arange(lanes)

    def _row_of(self, slots: Ints) -> Ints:
        row = np.full(self.injection_voltage_pu.size, -1)
        row[slots] = np.arange(len(slots))
        return row


def real_form(row: Ints, column: Ints, value: Complexes | Floats, shape: tuple[int, int]) -> sp.csc_array:
    """The real matrix that acts as a complex one. Entries in row −1 are left out."""
    rows = np.concatenate([2 * row, 2 * row, 2 * row + 1, 2 * row + 1])
    columns = np.concatenate([2 * column, 2 * column + 1, 2 * column, 2 * column + 1])
    values = np.concatenate([value.real, -value.imag, value.imag, value.real])
    used = (rows >= 0) & (values != 0)
    return sp.csc_array((values[used], (rows[used], columns[used])), shape=(2 * shape[0], 2 * shape[1]))
