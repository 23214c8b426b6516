"""How long operations take. They are made one after another, and the poles of a gang count as one."""

from collections.abc import Sequence

import numpy as np

from tieline.grid.arrays import Bools, Floats
from tieline.planning.present.situation import Situation
from tieline.planning.switching.operations import Operation

# An operation that is set to take no time must still count, or a search would add them freely.
_LEAST_MINUTES = 1e-3


def minutes_by_switch(situation: Situation) -> Floats:
    settings = situation.settings
    return np.where(situation.switches.is_on_site, settings.crew_minutes, settings.remote_minutes)


def delays_by_switch(situation: Situation) -> Floats:
    """Return each switch's time, as a multiple of the quickest operation's."""
    minutes, operable = np.maximum(minutes_by_switch(situation), _LEAST_MINUTES), situation.switches.operable
    return minutes / minutes[operable].min(initial=minutes.max())


def minutes_until_done(situation: Situation, operations: Sequence[Operation]) -> Floats:
    """Return the minutes from now until each operation is done."""
    minutes = minutes_by_switch(situation)[[each.branch for each in operations]]
    minutes = minutes * _begins_a_move(situation, operations)
    for closing, awaited in awaited_crews(situation, operations).items():
        drive_minutes = max(minutes[awaited] - situation.settings.remote_minutes, 0)
        minutes[[closing, awaited]] += drive_minutes, -drive_minutes
    return np.cumsum(minutes)


def awaited_crews(situation: Situation, operations: Sequence[Operation]) -> dict[int, int]:
    """Map each closing that makes a passing parallel to the first operation on site within that parallel.

    The closing waits for that crew, so that the parallel does not stand while they drive.
    """
    topology, closed = situation.grid.topology, situation.switches.closed.copy()
    on_site = situation.switches.is_on_site[[each.branch for each in operations]]
    if not (needs_crew := np.flatnonzero(on_site & _begins_a_move(situation, operations)).tolist()):
        return {}
    loops, parallels, awaited = topology.loop_count(closed), [], {}
    for k, (branch, close, _) in enumerate(operations):
        closed[branch] = close
        loops, before = topology.loop_count(closed), loops
        if loops > before:
            parallels.append(k)
        elif loops < before and parallels:
            closing = parallels.pop()
            if within := [each for each in needs_crew if closing < each <= k]:
                awaited[closing] = within[0]
    return dict(sorted(awaited.items()))


def _begins_a_move(situation: Situation, operations: Sequence[Operation]) -> Bools:
    moves = [(situation.grid.topology.gang[each.branch], each.close) for each in operations]
    return np.array([move != last for move, last in zip(moves, [None, *moves], strict=False)], dtype=bool)
