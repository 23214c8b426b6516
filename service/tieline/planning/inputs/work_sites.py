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
    has_load = np.isin(section, section[grid.loads.ports.bus])
    tags = np.unique(topology.gang[is_border & topology.closed_as_given])
    parting = tags[section[tails[tags]] != section[heads[tags]]]
    near, far = np.append(tails[tags], heads[parting]), np.append(heads[tags], tails[parting])

    def tag_count(known_sites: Bools) -> Ints:
        """By bus, for its section. A tag that guards a known site says nothing of its other side."""
        return np.bincount(section[near[~known_sites[far]]], minlength=len(live))[section]

    ways_in = joins & ~is_dead
    has_untagged_way_in = np.isin(section, section[np.append(tails[ways_in], heads[ways_in])])
    is_tagged = np.isin(section, section[near]) & ~live
    enclosed = is_tagged & ~has_untagged_way_in & (tag_count(cut_out) > 1)
    return is_tagged & (~has_load | enclosed | (tag_count(cut_out | enclosed) > 1)) & ~cut_out
