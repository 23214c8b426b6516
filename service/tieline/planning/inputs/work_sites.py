"""The dark sections that tags mark out, where a crew may be at work."""

import numpy as np

from tieline.grid.arrays import Bools, Ints
from tieline.grid.compiled import Grid
from tieline.grid.topology import components
from tieline.planning.inputs.switch_states import SwitchStates


def work_sites(grid: Grid, switches: SwitchStates, cut_out: Bools) -> Bools:
    """Their buses, but for those that are `cut_out` already.

    Two tags mark a site. One may only mark a faulty switch, so it keeps no load dark.
    """
    topology, tails, heads = grid.topology, grid.topology.from_bus, grid.topology.to_bus
    is_border = switches.tagged & ~switches.closed
    if not is_border.any():
        return np.zeros_like(cut_out)
    # Nobody works on what had supply until a trip.
    live = topology.live_buses(switches.closed | (switches.tripped & ~switches.tagged))
    # An untagged switch that opens inside a site does not split it.
    joins = (switches.closed | topology.closed_as_given) & ~is_border
    is_dead = ~live[tails] & ~live[heads]
    section = components(len(live), tails[joins & is_dead], heads[joins & is_dead])
    tags_needed = 1 + np.isin(section, section[grid.loads.ports.bus])

    def marked_by(tags: Ints) -> Bools:
        near, far = section[tails[tags]], section[heads[tags]]
        counts = np.bincount(np.append(near, far[far != near]), minlength=len(live))
        return (counts[section] >= tags_needed) & ~live

    tags = np.unique(topology.gang[is_border & topology.closed_as_given])
    unguarded = section[np.append(tails[joins & ~is_dead], heads[joins & ~is_dead])]
    enclosed = marked_by(tags) & ~np.isin(section, unguarded)
    # A tag around an outage, or around a section that tags enclose, says nothing of its other side.
    is_known = enclosed | cut_out
    return (enclosed | marked_by(tags[~is_known[tails[tags]] & ~is_known[heads[tags]]])) & ~cut_out
