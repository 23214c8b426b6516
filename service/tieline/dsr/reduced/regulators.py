"""What regulators do to the lines of a reduced circuit."""

from typing import NamedTuple

import numpy as np

from tieline.dsr.reduced.phase_map import PhaseMap
from tieline.dsr.reduced.topology import OUTSIDE
from tieline.grid.arrays import Complexes, Floats, Ints
from tieline.grid.controls import Seen
from tieline.grid.flow import Flow


class Regulation(NamedTuple):
    """By arc and phase. A boost multiplies the ratio that the arc was calibrated with."""

    held_pu: Floats
    """The voltage that is held at the arc's end, or 0."""
    runs_away_at_pu: Floats
    """For a regulator that watches the arc's start, and so cannot move what it sees, or 0. Below this voltage
    it goes to its least boost, and above it to its most."""
    min_boost: Floats
    max_boost: Floats


def regulation_at(phase_map: PhaseMap, flow: Flow, voltage_pu: Complexes, parent_arc: Ints) -> Regulation:
    reduced, grid, positions = phase_map.reduced, flow.grid, flow.positions
    held, runs_away, min_boost, max_boost = np.zeros((4, 2 * reduced.edge_count, reduced.phase_count))
    seen = Seen(flow.voltage_pu, flow.current_pu, grid.controls.scales(positions))
    shortfalls = grid.controls.forward_shortfalls(positions, seen)
    for regulator, tap, in_reverse, shortfall in zip(
        grid.network.regulators, positions.taps, positions.in_reverse, shortfalls, strict=True
    ):
        branch, reversal = grid.network.branch_index[regulator.branch], regulator.reversal
        if (edge := reduced.edge_of_branch[branch]) == OUTSIDE:
            continue
        arc = 2 * edge + ((regulator.watched_side == "from") ^ reduced.owner_is_reversed[branch])
        phases = reduced.wire_phase[grid.conductors.of(branch)]
        phases = phases[phases != OUTSIDE]
        watched, other = reduced.graph.start[[arc ^ 1, arc]]
        sense = 1 if regulator.side == regulator.watched_side else -1
        span = np.array([regulator.tap_min, regulator.tap_max]) / tap
        # One that is fed backwards, or at an end stop, does not have the voltage that it aims at.
        # One in its reverse mode keeps to that until enough power flows forward, so no boost is counted on.
        held[arc, phases] = np.abs(voltage_pu[watched, phases]) + (0 if in_reverse else sense * shortfall)
        min_boost[arc, phases], max_boost[arc, phases] = np.sort(span**sense)
        if reversal and reversal.mode != "cogeneration":
            span = span if reversal.mode == "reverse" else np.ones(2) / tap
            target_pu = reversal.setpoint.target_v / regulator.winding_v
            held[arc ^ 1, phases] = np.abs(voltage_pu[other, phases]) if in_reverse else target_pu
        elif parent_arc[other] != arc ^ 1:
            # It has gone to its highest tap while it was dark, and stays there up to the top of its band.
            setpoint = regulator.setpoint
            runs_away[arc ^ 1, phases] = (setpoint.target_v + setpoint.band_v / 2) / regulator.winding_v
        min_boost[arc ^ 1, phases], max_boost[arc ^ 1, phases] = np.sort(span**-sense)
    return Regulation(held, runs_away, min_boost, max_boost)
