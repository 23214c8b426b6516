"""The dark sections that tags mark out, where a crew may be at work."""

from collections import defaultdict

import numpy as np

from tieline.grid.arrays import Bools, Ints
from tieline.grid.flow.compiled import Grid
from tieline.grid.model.topology import components
from tieline.planning.facts.switch_states import SwitchStates
from tieline.planning.inputs.snapshot import Tag


def work_sites(grid: Grid, switches: SwitchStates, tags: tuple[Tag, ...], cut_out: Bools) -> Bools:
    """Their buses, but for those that are `cut_out` already.

    Two tags mark a site. One may only mark a faulty switch, so it keeps no load dark.
    """
    topology, tails, heads = grid.topology, grid.topology.from_bus, grid.topology.to_bus
    is_border, nowhere = switches.tagged & ~switches.closed, np.zeros_like(cut_out)
    if not is_border.any():
        return nowhere
    # Nobody works on what had supply until a trip.
    live = topology.live_buses(switches.closed | (switches.tripped & ~switches.tagged))
    # An untagged switch that opens inside a site does not split it.
    joins = (switches.closed | topology.closed_as_given) & ~is_border
    is_dead = ~live[tails] & ~live[heads]
    section = components(len(live), tails[joins & is_dead], heads[joins & is_dead])

    def tag_counts(branches: Bools, known_sites: Bools) -> Ints:
        """By bus, for its section. A tag that guards a known site does not count on its other side."""
        gangs = np.unique(topology.gang[branches & is_border & topology.closed_as_given])
        parting = gangs[section[tails[gangs]] != section[heads[gangs]]]
        near, far = np.append(tails[gangs], heads[parting]), np.append(heads[gangs], tails[parting])
        return np.bincount(section[near[~known_sites[far]]], minlength=len(live))[section] * ~live

    by_reason: dict[str, Bools] = defaultdict(lambda: np.zeros_like(is_border))
    for tag in tags:
        by_reason[tag.reason][grid.network.switch_index[tag.switch]] = True
    of_one_crew = np.any([tag_counts(own, nowhere) > 1 for own in by_reason.values()], axis=0)
    counts, ways_in = tag_counts(is_border, nowhere), joins & ~is_dead
    is_enclosed = (counts > 1) & ~np.isin(section, section[np.append(tails[ways_in], heads[ways_in])])
    # What lies between the tags of two reported outages is healthy, unless one crew has tagged it too.
    enclosed_sites = is_enclosed & (of_one_crew | (tag_counts(is_border, cut_out) > 0))
    open_sites = tag_counts(is_border, cut_out | enclosed_sites) > 1
    empty_sites = (counts > 0) & ~np.isin(section, section[grid.loads.ports.bus])
    return (enclosed_sites | open_sites | empty_sites) & ~cut_out
